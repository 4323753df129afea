"""Classes that covariates predict."""
