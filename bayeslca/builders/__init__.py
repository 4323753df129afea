"""The functions that choose a model's parts, one a file, and what they share."""
