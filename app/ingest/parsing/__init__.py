"""Step 3: from the cells of every row to times, turbines and numbers."""
