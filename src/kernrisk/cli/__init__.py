"""The `kernrisk` command."""

from kernrisk.cli.entry import app, main

__all__ = ["app", "main"]
