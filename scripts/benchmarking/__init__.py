"""What the benchmark scripts share. None of it is in the wheel."""
