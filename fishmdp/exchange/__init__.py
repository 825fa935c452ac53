"""Matrices to and from other tools, and saved solutions."""
