"""Expectations over shocks: the rows of transition matrices, and mean rewards.

`integral.py` has the method, which is the same for both. Start there.
"""
