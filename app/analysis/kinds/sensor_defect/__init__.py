"""A sensor is stuck, silent or reads what cannot be."""
