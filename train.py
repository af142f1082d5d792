"""python train.py [config=PRESET|FILE.yaml] key=value ...; --help lists the keys."""

import sys

from lit_anneal.cli import main

if __name__ == "__main__":
    sys.exit(main())
