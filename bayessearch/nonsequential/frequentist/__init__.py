"""The published estimators of the nonsequential model."""
