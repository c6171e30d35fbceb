"""Many farms on one installation."""
