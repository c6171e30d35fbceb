"""The ledger: what each turbine produced and lost in each ten minutes, and why. Every MWh comes from here."""
