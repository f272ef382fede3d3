"""Numba's compiler, imported when it is first worth it: that takes longer than all the work on a small file."""

import threading
from collections.abc import Callable
from functools import update_wrapper
from importlib import import_module
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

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


def _jit(function: Callable[..., Any]) -> Any:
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
