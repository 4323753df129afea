"""A random intercept: a trait that is the same at all of a person's waves."""
