"""The published estimators of the clearinghouse model."""
