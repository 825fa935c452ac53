"""Describing a fishery: formulas, shocks, models, model files and harvest rules."""
