"""How names, numbers, times, units and messages are spelt. Every step looks things up here."""
