"""A condition that a user has written has held for long enough."""
