"""Panels: the same sellers over time, with lasting premiums and sticky prices."""
