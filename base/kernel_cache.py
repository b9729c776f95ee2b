"""Keeping kernels' machine code between runs. Whatever goes wrong here costs a compilation, and no more.

Numba's own cache is not used: it trusts its files, misses changes to what a kernel calls, and writes its
index first, so that a failed write makes the index name other code. We have our own keys (`kernel_key.py`)
and files (`kernel_files.py`).

Numba has no public way to plug a cache in. This module holds all that we take from its inner workings, and
where they are not as expected, kernels are compiled in every process through the public `njit` alone.
"""

import copy
import itertools
import os
import pickle
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

from reachdb.base.errors import ReachWarning
from reachdb.base.kernel_files import KernelFiles
from reachdb.base.kernel_key import Key, kernel_key
from reachdb.base.progress import progress

_FORMAT = 1  # of what `_save` writes
_UNKNOWN_NUMBA = (
    f"Compiled kernels cannot be kept with Numba {numba.__version__}, so each run compiles them. "
    "Update reachdb, or install an older Numba."
)

_files = cache(KernelFiles)


def known_options(**options: Any) -> dict[str, Any]:
    """Those of these undocumented options of `njit` that this Numba has. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def keep_on_disk(kernel: Any) -> None:
    """Have a function from `njit` load its machine code, and save what it compiles."""
    try:
        hooks = _Hooks(kernel)
        loader = copy.copy(kernel._cache)  # Numba's cache that does nothing
        loader.load_overload = hooks.load
        kernel._compiler.compile, kernel._cache = hooks.compile, loader
    except Exception:
        _warn(_UNKNOWN_NUMBA)


class _Hooks:
    """Numba calls `load`, and then if need be `compile`, under its compiler's lock."""

    def __init__(self, kernel: Any) -> None:
        self._kernel, self._context, self._compile = kernel, kernel.targetctx, kernel._compiler.compile

    def load(self, signature: Any, *_: Any, **__: Any) -> Any:
        """Unlike Numba, without first importing all that it can compile, which takes longer than a query."""
        with suppress(Exception):
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            if content := self._files.read(self._key(signature)):
                if b"NRT_" in content:  # it calls Numba's runtime, which is compiled on first use
                    rtsys.initialize(self._context)
                return CompileResult._rebuild(self._context, *pickle.loads(content))
        return None

    def compile(self, signature: Any, *arguments: Any, **options: Any) -> Any:
        key = None
        with suppress(Exception):
            _name_symbols_apart()
            key = self._key(signature)
        with progress("Compiling kernels (once for each installation)"):
            if key is None:
                _warn(_UNKNOWN_NUMBA)
                return self._compile(signature, *arguments, **options)
            with self._files.turn(key):
                with suppress(Exception):
                    if found := self.load(signature):  # another process has just compiled it
                        self._context.insert_user_function(found.entry_point, found.fndesc, [found.library])
                        return found
                compiled = self._compile(signature, *arguments, **options)
                self._save(key, compiled)
                return compiled

    @property
    def _files(self) -> KernelFiles:
        return _files(Path(self._kernel.py_func.__code__.co_filename).parent, numba.config.CACHE_DIR)

    def _key(self, signature: Any) -> Key:
        return kernel_key(self._kernel, tuple(signature), (_FORMAT, self._context.codegen().magic_tuple()))

    def _save(self, key: Key, compiled: Any) -> None:
        try:
            from numba.core.serialize import dumps

            if not compiled.library.has_dynamic_globals:  # addresses in this process
                self._files.write(key, dumps(compiled._reduce()))
        except OSError as error:
            _warn(
                f"Compiled kernels cannot be saved ({error.strerror}), so the next run compiles them again. "
                "Set NUMBA_CACHE_DIR to a folder that can hold them."
            )
        except Exception:
            _warn(_UNKNOWN_NUMBA)


@cache
def _name_symbols_apart() -> None:
    """Numba tells a kernel's variants for named tuples of one name apart by a counter that starts at 1.

    Two that were compiled by different processes could thus share a symbol, and one would run for both.
    """
    from numba.core.bytecode import FunctionIdentity

    start = next(FunctionIdentity._unique_ids) + int.from_bytes(os.urandom(6))
    FunctionIdentity._unique_ids = itertools.count(start)


@cache
def _warn(message: str) -> None:
    warnings.warn(message, ReachWarning, stacklevel=2)
