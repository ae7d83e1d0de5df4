"""``python -m gmmlate`` is the ``gmmlate`` command."""

import sys

from gmmlate.cli import main

if __name__ == "__main__":
    sys.exit(main())
