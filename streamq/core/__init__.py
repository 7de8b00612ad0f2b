"""What every other part builds on: arrays, columns, caches and optional imports."""
