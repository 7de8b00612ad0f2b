"""The language of --where and --define: parsed, bound to columns, and computed in blocks."""
