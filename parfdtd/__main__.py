"""`python -m parfdtd`."""

import sys

from parfdtd.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
