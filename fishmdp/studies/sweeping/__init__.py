"""Solving a model over a grid of parameter values, here or on workers."""
