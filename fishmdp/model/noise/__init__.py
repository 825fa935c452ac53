"""Families of laws, as functions of their arguments, and correlations."""
