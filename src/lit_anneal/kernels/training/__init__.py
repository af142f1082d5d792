"""What the fused training kernels of all ansätze share."""
