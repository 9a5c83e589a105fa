"""Parameter estimates from samples, and the confidence regions around them."""
