"""Which files are new runs, which of them are ready, and adding those to the summary."""
