"""Data that the caller holds in Python: arrays, lazy arrays, and tables of them."""
