"""The same as ``erpsep train``."""

import sys

from erpsep.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
