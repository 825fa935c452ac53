"""Errors, checks, limits, threads, progress bars and safe files."""
