"""Reports from the ledger, with the alerts and repairs of their period: as data, as files and by mail."""
