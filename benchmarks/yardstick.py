"""Every model on the same cases: the accuracy tables of the docs, in one command."""

import localization
import separation

if __name__ == "__main__":
    separation.main()
    print()
    localization.main(["--full"])
