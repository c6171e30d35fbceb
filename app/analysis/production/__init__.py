"""What a turbine could have produced, and why it did not. docs/production.md gives the method."""
