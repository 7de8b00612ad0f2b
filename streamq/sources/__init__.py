"""File formats and their conventions, read as columns of values."""
