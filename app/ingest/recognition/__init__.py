"""Step 2: what the table and each of its columns hold, from the header and the first rows."""
