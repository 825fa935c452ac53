"""Continuous actions on a cubic value function, from the solution on a grid."""
