"""The signal store: ten-minute values as tiles, and the ways to read them."""
