"""Files to columns, columns to a Panel."""
