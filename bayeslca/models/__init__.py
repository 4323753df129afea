"""From parts to a PyMC model, and the description that travels with its draws."""
