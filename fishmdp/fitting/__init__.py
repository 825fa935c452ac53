"""Estimating growth, noise and prices from series."""
