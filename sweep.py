"""The same as ``erpsep sweep``."""

import sys

from erpsep.cli import main

if __name__ == "__main__":
    sys.exit(main(["sweep", *sys.argv[1:]]))
