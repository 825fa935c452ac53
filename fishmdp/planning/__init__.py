"""Beliefs: the Bayes filter, and policies with memory."""
