"""What the process keeps in memory, and what it gives back."""

import functools
from typing import Any, Self, TypeVar, overload

Value = TypeVar("Value")


class cached_property(functools.cached_property[Value]):
    """Before Python 3.12 the standard one has one lock for all instances, which serialises their work."""

    @overload
    def __get__(self, instance: None, owner: type[Any] | None = None) -> Self: ...
    @overload
    def __get__(self, instance: object, owner: type[Any] | None = None) -> Value: ...
    def __get__(self, instance: object, owner: type[Any] | None = None) -> Self | Value:
        if instance is None:
            return self
        known, name = vars(instance), str(self.attrname)
        value: Value = known[name] if name in known else known.setdefault(name, self.func(instance))
        return value


def return_free_memory() -> None:
    """With glibc this trims the heaps of the whole process, of which each thread has its own."""
    import pyarrow as pa

    pa.system_memory_pool().release_unused()
    pa.default_memory_pool().release_unused()
