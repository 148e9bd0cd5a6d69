"""``python -m cvxdesign``."""

import sys

from cvxdesign.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
