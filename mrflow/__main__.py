"""``python -m mrflow`` is the ``mrflow`` command."""

import sys

from mrflow.app.commands.cli import main

if __name__ == "__main__":
    sys.exit(main())
