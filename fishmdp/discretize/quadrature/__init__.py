"""Integrating formulas over their shocks onto a grid."""
