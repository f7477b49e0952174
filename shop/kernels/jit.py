"""How kernels are compiled.

Kernels allocate nothing and count no references, so they run without the GIL and threads never contend for an
array. A computed index never counts from the end of its array, which spares a test on every access.

Only an entry point is cached, with all that it calls. Numba notices edits to the entry point's own file
alone, so the cache folder is named after a hash of every file here.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import config, ir, types
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.typed_passes import NopythonTypeInference
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])


@register_pass(mutates_CFG=False, analysis_only=False)
class _UnsignedIndices(FunctionPass):
    _name = "greenshift_unsigned_indices"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:  # pyright: ignore[reportIncompatibleMethodOverride]
        for node, call in list(state.calltypes.items()):
            is_access = isinstance(node, ir.SetItem) or getattr(node, "op", "") == "getitem"
            if is_access and isinstance(call.args[0], types.Array):
                array, index, *value = call.args
                del state.calltypes[node]
                state.calltypes[node] = call.replace(args=(array, _unsigned(index), *value))
        return True


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.BaseTuple):
        return types.BaseTuple.from_types([_unsigned(part) for part in index.types])  # pyright: ignore
    return types.uintp if isinstance(index, types.Integer) else index


class _Compiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_UnsignedIndices, NopythonTypeInference)
        passes.finalize()
        return [passes]


_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "pipeline_class": _Compiler}


def kernel(function: F) -> F:
    """An entry point, called from Python."""
    folder, usual = _cache_folder(), config.__dict__["CACHE_DIR"]
    config.__dict__["CACHE_DIR"] = folder
    try:
        return cast(F, numba.njit(nogil=True, cache=bool(folder), **_OPTIONS)(function))
    finally:
        config.__dict__["CACHE_DIR"] = usual


def routine(function: F) -> F:
    """A function that only kernels call."""
    return cast(F, register_jitable(**_OPTIONS)(function))


def inline(function: F) -> F:
    """A routine on a hot path, compiled into its callers."""
    return cast(F, register_jitable(forceinline=True, **_OPTIONS)(function))


@cache
def _cache_folder() -> str:
    """The first of the usual places that can be written, or nothing: then each run compiles."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 - never raises
    for base in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), home if Path(home).is_absolute() else None)):
        folder = Path(base, "greenshift", hashlib.sha256(sources).hexdigest()[:16])
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return ""
