"""Runaway heat: a temperature far above what load and weather explain, and above what the part has seen."""
