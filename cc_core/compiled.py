"""Numba's compiler, imported when it is first worth it: that takes longer than all the work on a small file."""

import re
import sys
import threading
from collections.abc import Callable
from functools import cache, update_wrapper
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

from xxhash import xxh3_64_hexdigest

Function = TypeVar("Function", bound=Callable[..., Any])

_IMPORT = re.compile(r"^from (\S+) import (\([^)]*|.*)", re.M)

_lock = threading.RLock()
_interpreted = 100_000  # array elements that may still be handled without it


class _Lazy:
    def __init__(
        self, function: Callable[..., Any], make: Callable[[Callable[..., Any]], Any], small: bool | None
    ) -> None:
        update_wrapper(self, function)
        self._function, self._make, self._small, self._made = function, make, small, None

    def __call__(self, *args: Any) -> Any:
        global _interpreted
        if self._small is None:
            return self._function(*args)
        if self._small and _interpreted > 0:
            _interpreted -= args[0].size
            if _interpreted > 0:
                return self._function(*args)
        return (self._made or self._resolved())(*args)

    def _resolved(self) -> Any:
        """Numba must find compiled functions under the names that this one calls."""
        with _lock:
            compile_from_now_on()
            if self._made is None:
                known = self._function.__globals__
                for name in self._function.__code__.co_names:
                    if isinstance(known.get(name), _Lazy):
                        known[name] = known[name]._resolved()
                self._made = self._make(self._function)
            return self._made


@cache
def _sources_digest(module: str) -> str:
    """Return a digest of a module's source, and that of every module of ours which it imports, however indirectly."""
    packages = {"cc_core", "schemas", module.partition(".")[0]}
    sources: dict[str, str] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name in sources or name not in sys.modules or name.partition(".")[0] not in packages:
            continue
        sources[name] = Path(str(sys.modules[name].__file__)).read_text("utf-8")
        for parent, names in _IMPORT.findall(sources[name]):
            waiting += [parent, *(f"{parent}.{each}" for each in re.findall(r"\w+", names))]
    return xxh3_64_hexdigest("".join(sources.values()).encode())


def _jit(function: Callable[..., Any]) -> Any:
    """Compile a function, or load it from Numba's cache.

    Numba builds constants and helpers into the code, but notices a change only in the function's own file. It names
    the cached file after the function, so a digest in that name makes it notice the others.
    """
    function.__qualname__ += f"_{_sources_digest(function.__module__)}"
    return import_module("numba").njit(cache=True, nogil=True, no_cfunc_wrapper=True)(function)


def compile_from_now_on() -> None:
    global _interpreted
    _interpreted = 0


def compiled(function: Function) -> Function:
    return cast(Function, _Lazy(function, _jit, small=False))


def compiled_unless_small(function: Function) -> Function:
    """For one that gives the same result as plain Python. Its first argument is an array, whose size is its cost."""
    return cast(Function, _Lazy(function, _jit, small=True))


def helper(function: Function) -> Function:
    """For one that only such functions call."""
    return cast(Function, _Lazy(function, _jit, small=None))


def intrinsic(function: Callable[..., Any]) -> Any:
    return _Lazy(function, lambda each: import_module("numba.extending").intrinsic(each), small=False)
