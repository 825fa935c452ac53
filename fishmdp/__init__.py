"""Optimal harvest policies for stochastic fisheries."""

__version__ = "0.1.0"
