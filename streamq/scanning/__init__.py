"""Many series in one run: which ones, their shared rows, and a result for each."""
