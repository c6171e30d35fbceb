"""Less power than the wind and the neighbours call for."""
