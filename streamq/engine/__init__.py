"""Columns of values to mergeable sums. Nothing here knows of formats or flags."""
