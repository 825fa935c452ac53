"""Finite MDPs, their solutions, grids and errors: the types every other layer shares."""
