"""Sweeps and EM over any parts, with their starts, pace, threads and interruption."""
