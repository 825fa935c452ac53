"""One policy in one model: its true value, simulated paths, the long run."""
