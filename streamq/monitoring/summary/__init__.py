"""The stored summary: a record of any length in bounded space, which grows by addition."""
