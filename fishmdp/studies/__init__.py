"""Many models or policies at once: comparisons, sweeps and grid checks."""
