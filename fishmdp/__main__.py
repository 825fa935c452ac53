"""``python -m fishmdp``."""

import sys

from fishmdp.cli import main

if __name__ == "__main__":
    sys.exit(main())
