"""CUDA kernels, and what compiles and launches them. Only a run that may use a GPU imports this."""
