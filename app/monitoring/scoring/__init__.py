"""Running the detectors over new rows, and reviewing what they find."""
