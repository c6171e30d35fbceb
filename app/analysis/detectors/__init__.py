"""Rows in, findings out. A detector is a folder here and a line in `registry`.

Nothing looks ahead, and nothing depends on where one batch of rows ends and the next begins. Times are steps of
the ten-minute grid.
"""
