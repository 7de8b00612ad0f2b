"""From sums to significance, slope and verdict."""
