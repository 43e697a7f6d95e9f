"""Ways to compute the error of many layouts, and the choice among them."""
