"""Compiled kernels of the nonsequential model. Row m of every array is one market."""
