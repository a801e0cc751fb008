"""Priors on a cost distribution, and how it varies between markets."""
