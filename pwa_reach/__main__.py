"""``python -m pwa_reach`` is the ``pwa-reach`` command."""

import sys

from pwa_reach.cli.command import main

if __name__ == "__main__":
    sys.exit(main())
