"""Finite MDPs, their solutions, policies and grids: the types every higher layer shares."""
