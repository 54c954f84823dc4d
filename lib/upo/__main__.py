"""``python -m upo`` is the command ``upo``."""

import sys

from upo._cli import main

if __name__ == "__main__":
    sys.exit(main())
