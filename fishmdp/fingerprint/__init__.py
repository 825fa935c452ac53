"""Keys of values and of Python functions, equal only if the two compute alike."""
