"""Control charts, which tell whether a run is unlike the runs before it."""
