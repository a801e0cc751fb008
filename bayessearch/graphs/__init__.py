"""Building PyTensor graphs from kernels, and evaluating them at draws."""
