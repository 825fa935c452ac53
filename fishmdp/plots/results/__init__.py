"""The views of each kind of result."""
