"""Proven upper bounds on the value of every policy."""

from fishmdp.solvers.pomdp.bounds.upper_bound import UpperBound

__all__ = ["UpperBound"]
