"""Cycles: the search for one, its true period, and its waveform."""
