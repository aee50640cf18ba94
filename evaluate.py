"""The same as ``erpsep evaluate``."""

import sys

from erpsep.cli import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
