"""What results are made of: their keys, their timeline, their table and their grids."""
