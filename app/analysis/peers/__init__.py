"""Comparing each turbine with the turbines of its type under the same conditions. It needs no trained model."""
