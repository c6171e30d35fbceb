"""A farm with one year of history beside the same farm with twenty."""
