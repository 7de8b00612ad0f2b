"""A call of `monitor`: it takes in new runs, adds them to a summary, and judges them."""
