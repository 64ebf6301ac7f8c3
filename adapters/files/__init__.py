"""Site files and data files."""
