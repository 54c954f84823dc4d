"""Values that are made on first use, and only once however many threads ask.

That matters where machine code holds a bare address: of two callbacks made at the same moment, one
would be freed while it is in use. From Python 3.12, `functools.cached_property` has no lock.
"""

from __future__ import annotations

import contextlib
import functools
import gc
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, overload

T = TypeVar("T")

_locks: weakref.WeakValueDictionary[Any, Any] = weakref.WeakValueDictionary()
_registry = threading.Lock()


def _lock(*key: Any) -> Any:
    """Return the lock of one value. It lives while a thread holds it, and is never pickled."""
    with _registry:
        return _locks.setdefault(key, threading.RLock())


class cached_property(functools.cached_property[T]):
    """Like its base class, with a lock for each attribute of each object."""

    @overload
    def __get__(self, instance: None, owner: type | None = None) -> Any: ...
    @overload
    def __get__(self, instance: object, owner: type | None = None) -> T: ...
    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        with _lock(id(instance), self):
            if self.attrname not in vars(instance):
                vars(instance)[self.attrname] = self.func(instance)
            return vars(instance)[self.attrname]


def cache(function: Callable[..., T]) -> Callable[..., T]:
    """Like `functools.cache`, but a thread waits for a value that another is making."""
    cached = functools.cache(function)

    @functools.cache
    @functools.wraps(function)
    def waiting(*args: Any) -> T:
        with _lock(function, *args):
            return cached(*args)

    return waiting


@contextlib.contextmanager
def uncollected() -> Iterator[None]:
    """Pause the garbage collector while importing or compiling makes many objects that stay."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
