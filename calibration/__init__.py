"""Simulation-based calibration of every sampler. See docs/calibration.md."""
