"""Files to columns of values in time order."""
