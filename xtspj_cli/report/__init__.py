"""A finished fit as a table, JSON or a file."""
