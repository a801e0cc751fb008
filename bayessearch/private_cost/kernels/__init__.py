"""Compiled kernels of the private-cost model. Row m of every array is one market type."""
