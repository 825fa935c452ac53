"""Formulas as text or Python functions, and the names they can use."""
