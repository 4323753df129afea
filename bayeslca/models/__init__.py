"""PyMC model builders, one a file, and what they share."""
