"""The part of the table in `moved` that concerns the ledger and the analyses of the status log."""

DISSOLVED: set[str] = set()

MODULES: dict[str, str] = {}

NAMES: dict[str, str] = {}
