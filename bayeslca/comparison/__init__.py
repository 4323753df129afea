"""Fits with different numbers of classes, side by side."""
