"""The histogram method: ranks from value bins, in one pass."""
