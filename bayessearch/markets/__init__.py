"""Summing out each market's location, scale and number of firms."""
