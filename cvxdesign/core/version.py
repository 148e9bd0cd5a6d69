"""The version of the package, and of what it runs on."""

import importlib.metadata
import platform

__version__ = "0.1.0"

_NUMERICAL_LIBRARIES = ("numpy", "scipy", "cvxpy", "clarabel", "scs", "highspy")


def library_versions() -> dict[str, str | None]:
    """The versions that a result can depend on, found without importing anything."""
    own = {"cvxdesign": __version__, "python": platform.python_version()}
    return {**own, **{name: _installed(name) for name in _NUMERICAL_LIBRARIES}}


def _installed(name: str) -> str | None:
    try:
        return importlib.metadata.version(name)
    except importlib.metadata.PackageNotFoundError:
        return None
