"""A turbine that sends nothing, or only repeats its last row."""
