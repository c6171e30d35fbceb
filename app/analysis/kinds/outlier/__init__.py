"""A turbine that has been far from its peers since its data begins."""
