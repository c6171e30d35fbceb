"""The step above the detectors: findings about one problem are joined, and ranked by risk."""
