"""How much a quantity changed, measured on the rows once the model has said where."""
