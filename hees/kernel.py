"""The decorator that compiles typed Python with numba and caches the result on disk."""

import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np

from hees.linking import Kernel
from hees.types import Records

_Function = TypeVar("_Function", bound=Callable[..., Any])
_stamps: dict[str, str] = {}


def kernel(function: _Function) -> _Function:
    """Compiles a function on its first call. A kernel may call kernels that its module imports.

    A record does not keep its array alive. In a kernel that allocates an array, take the record
    inside the loop that uses it, and never write `np.zeros(1, DTYPE)[0]`.
    """
    compiled = Kernel(function, {})
    # numba only watches a kernel's own file, so a changed equation would live on inside its
    # callers. Each version of the sources therefore gets its own cache folder.
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(Path(previous or _user_cache()) / _stamp(function.__module__))
    with suppress(RuntimeError):  # No cache folder is writable.
        compiled.enable_caching()
    numba.config.CACHE_DIR = previous
    return cast(_Function, compiled)


def inner(function: _Function) -> _Function:
    """A kernel that only kernels call, and that makes no array, so it counts no references."""
    _stamp(function.__module__)  # Makes the cache of its callers depend on its source.
    return cast(_Function, Kernel(function, {"_nrt": False}))


def will_be_stored(function: Callable[..., Any]) -> bool:
    """Whether a kernel has yet to be compiled, and its cache can be written."""
    folder = cast(Any, function).stats.cache_path
    return folder is not None and not any(Path(folder).glob(f"*.{function.__name__}-*.nbi"))


def retyped(records: Records, dtype: np.dtype[Any]) -> Records:
    """A kernel's result, under the very `dtype` object with which the other kernels know it.

    A kernel returns an equal copy of the dtype, which numba would compare field by field on every
    later call.
    """
    return np.frombuffer(records, dtype)


@cache
def _user_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "hees"


def _stamp(module_name: str) -> str:
    """A digest of a module's source and that of the kernel modules it uses."""
    if module_name not in _stamps:
        module = sys.modules[module_name]
        digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
        used = {
            item.__name__ if isinstance(item, ModuleType) else getattr(item, "__module__", "")
            for item in vars(module).values()
        }
        for name in sorted(used & _stamps.keys()):
            digest.update(_stamps[name].encode())
        _stamps[module_name] = digest.hexdigest()[:16]
    return _stamps[module_name]
