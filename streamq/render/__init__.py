"""Text, figures, pages and files of results."""
