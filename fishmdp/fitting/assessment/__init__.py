"""Assessing a stock from catch and abundance indices, by a state-space production model."""
