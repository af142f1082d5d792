"""Checks every CUDA kernel against its plain twin on the CPU. With --emulate, it needs no GPU."""

import sys

from lit_anneal.runs.gpu_check.checks import main

if __name__ == "__main__":
    sys.exit(main())
