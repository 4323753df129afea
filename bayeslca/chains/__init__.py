"""Markov chains over all of a model's variables. Each holds its kernels' arrays."""
