"""Pure mathematics on arrays. Nothing here reads or writes."""
