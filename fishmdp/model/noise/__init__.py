"""Shocks that depend on the state or on each other, written through independent fixed laws."""
