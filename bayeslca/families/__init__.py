"""The parts of a model: how classes are formed, and how each family of items depends on them."""
