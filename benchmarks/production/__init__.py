"""How well losses are told, and how fast the Production page is."""
