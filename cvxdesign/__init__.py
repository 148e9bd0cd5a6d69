"""A few points with positive weights, and a certificate of what they achieve."""

import contextlib
import importlib
from typing import Any

from cvxdesign.core.version import __version__ as __version__

_MODULES = {
    "errors": "DesignError DesignWarning Infeasible InvalidInput NotCertified TooLarge",
    "core.limits": "limits",
    "domains.domain": "Domain",
    "domains.torus": "Torus",
    "domains.sphere": "Sphere",
    "domains.box": "Box",
    "domains.ball": "Ball",
    "domains.simplex": "Simplex",
    "domains.polygon": "Polygon",
    "domains.mesh": "Mesh",
    "domains.finite": "PointSet",
    "spaces.trigonometric": "Trigonometric",
    "spaces.frequencies": "l1_ball hyperbolic_cross",
    "spaces.polynomials": "Polynomials",
    "spaces.functions": "Functions",
    "spaces.features": "Features",
    "spaces.formula": "Formula",
    "spaces.nonlinear": "Nonlinear",
    "kernels.kernel": "Kernel",
    "kernels.brownian": "BrownianKernel",
    "kernels.korobov": "KorobovKernel",
    "kernels.sphere": "SphereKernel",
    "certificates.certificate": "Certificate",
    "design.design": "Design",
    "design.recovery": "Recovery",
    "io.load": "load",
    "comparison.compare": "compare",
    **{
        f"tasks.{verb}": verb
        for verb in ["discretize", "quadrature", "optimal_design", "tight_frame", "compress", "subsample", "lattice", "recovery", "verify", "prove", "formulate"]
    },
}
_HOME = {name: module for module, names in _MODULES.items() for name in names.split()}


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(name)
    return getattr(importlib.import_module(f"cvxdesign.{_HOME[name]}"), name)


for _edge in ("io.save", "plot.results"):
    with contextlib.suppress(ImportError):
        importlib.import_module(f"cvxdesign.{_edge}")
