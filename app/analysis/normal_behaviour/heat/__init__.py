"""Each temperature against load and weather alone, and against the neighbours'."""
