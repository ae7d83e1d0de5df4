"""What the values of a data frame's column mean: numbers, categories, dates and what is computed from them."""
