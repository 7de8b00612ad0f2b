"""The finder of flares and dips, which takes its noise from the usual stretches alone."""
