"""Comparing a farm's turbines with their peers, and keeping the result."""
