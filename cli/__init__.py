"""Commands, settings and the demo: the only place where the parts are wired together."""

from .app import main

__all__ = ["main"]
