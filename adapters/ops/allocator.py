"""The tuning of glibc's memory allocator for a long-lived process. With another C library it does nothing."""

import ctypes
from contextlib import suppress

_M_ARENA_MAX = -8  # from malloc.h
_ARENAS = 2


def limit_arenas() -> None:
    """Have threads share their heaps, since each heap keeps its own peak. Call it before any thread starts."""
    with suppress(AttributeError, TypeError):  # Windows has no library of the name None
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, _ARENAS)
