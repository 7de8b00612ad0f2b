"""--join: tables that add columns to each row, by its time or by other keys."""
