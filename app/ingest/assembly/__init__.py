"""Step 4: from parsed rows to 10-minute signals, events, layouts and descriptions."""
