"""Point estimates, which also start the chains."""
