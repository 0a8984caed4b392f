"""`python -m fastdual`."""

import sys

from fastdual._cli import main

if __name__ == "__main__":
    sys.exit(main())
