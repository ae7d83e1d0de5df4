"""Run the ``gmmlate`` command, so that ``python -m gmmlate`` is the same."""

import sys

from gmmlate.cli import main

if __name__ == "__main__":
    sys.exit(main())
