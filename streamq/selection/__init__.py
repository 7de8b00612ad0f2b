"""The choice of rows: range, cut, time order and differences."""
