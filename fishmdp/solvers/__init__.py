"""Algorithms for finite MDPs; they know nothing of fish."""
