"""Sampling, diagnostics, predictive checks and storage, for every model."""
