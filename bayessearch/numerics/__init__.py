"""Numerical building blocks that know arrays only."""
