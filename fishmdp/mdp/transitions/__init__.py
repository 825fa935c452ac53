"""Transition matrices, kept in factors, and the sparse products on them."""
