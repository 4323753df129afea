"""An unknown number of classes."""
