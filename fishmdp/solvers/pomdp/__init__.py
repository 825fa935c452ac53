"""Partially observed problems: finite controllers, and upper bounds on every policy."""
