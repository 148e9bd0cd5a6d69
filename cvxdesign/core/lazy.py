"""Slow and optional dependencies, imported on first use."""

import importlib
from typing import TYPE_CHECKING, Any

from cvxdesign.errors import MissingExtra


class LazyModule:
    """Stands for the module ``name``. If it is missing, the error names ``extra``."""

    def __init__(self, name: str, extra: str | None = None) -> None:
        self._name = name
        self._extra = extra

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_") and attribute != "__version__":
            # Introspection by doctest, pickle or Sphinx must not trigger the import.
            raise AttributeError(attribute)
        try:
            module = importlib.import_module(self._name)
        except ImportError as error:
            if self._extra is None:
                raise
            raise MissingExtra(
                f"This needs {self._name.partition('.')[0]}, which is not installed. Install the "
                f"extra cvxdesign[{self._extra}]: in a clone, pip install '.[{self._extra}]'."
            ) from error
        return getattr(module, attribute)


if TYPE_CHECKING:
    import cvxpy as cp
else:
    cp = LazyModule("cvxpy")

__all__ = ["LazyModule", "cp"]
