"""Broken sensors, found from each sensor's own readings, without a model of the turbine."""
