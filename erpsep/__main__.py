"""``python -m erpsep`` is the ``erpsep`` command."""

import sys

from erpsep.cli import main

if __name__ == "__main__":
    sys.exit(main())
