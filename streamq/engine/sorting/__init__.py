"""The pairs method: exact ranks by sorting."""
