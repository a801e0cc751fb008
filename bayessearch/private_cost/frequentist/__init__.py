"""The published estimator of the private-cost model."""
