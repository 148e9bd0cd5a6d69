"""What a user has changed in an object of the library.

A closed form belongs to a class's own methods. ``isinstance`` does not say that an object still
has them, so every shortcut that knows a class asks here.
"""

import inspect
from functools import cache, lru_cache


def library_class(thing: object) -> type:
    """The nearest of the object's classes that the library defines."""
    kind: type = type(thing)
    return _nearest_of_ours(kind)


def overridden(thing: object) -> set[str]:
    """The members of that class which a subclass, or the object itself, has replaced."""
    base, kind = library_class(thing), type(thing)
    names = set(_methods(base).intersection(getattr(thing, "__dict__", ())))
    if kind is not base:
        for name, member in _members(base).items():
            if inspect.getattr_static(kind, name) is not member:
                names.add(name)
    return names


def exact_type(thing: object) -> type | None:
    """The object's class, if that is the library's and none of its methods has been replaced."""
    kind = type(thing)
    return kind if kind is library_class(thing) and not overridden(thing) else None


@lru_cache(maxsize=256)
def _nearest_of_ours(kind: type) -> type:
    ours = (base for base in kind.__mro__ if base.__module__.partition(".")[0] == "cvxdesign")
    return next(ours, object)


@cache
def _members(kind: type) -> dict[str, object]:
    """Python's own names are left out, but for the call: they build and print, and no more."""
    names = [name for name in dir(kind) if not name.startswith(("__", "_abc_"))]
    if "__call__" in dir(kind):
        names.append("__call__")
    return {name: inspect.getattr_static(kind, name) for name in names}


@cache
def _methods(kind: type) -> frozenset[str]:
    return frozenset(name for name, member in _members(kind).items() if inspect.isfunction(member))
