#!/usr/bin/env python3
"""The container's entry point: the ``mrflow`` command."""

import sys

from mrflow.app.commands.cli import main

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
