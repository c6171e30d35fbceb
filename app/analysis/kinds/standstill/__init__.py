"""A turbine that stands still in wind that it could use."""
