"""`greenshift demo`: a broker, both services and simulated presses, on a fast clock."""

from .command import demo

__all__ = ["demo"]
