"""Two-stage programs in SMPS files."""
