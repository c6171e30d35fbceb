"""Speed at the size of an offshore farm, through the real commands and a real server."""
