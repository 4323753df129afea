"""A time to an event, with a Weibull hazard for each class."""
