"""The position of a spectral line, stretch by stretch."""
