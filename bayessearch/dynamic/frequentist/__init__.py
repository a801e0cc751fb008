"""The published estimators of the dynamic model."""
