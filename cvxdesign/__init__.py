"""A few points with positive weights, and a certificate of what they achieve."""

from cvxdesign.certificates.certificate import Certificate
from cvxdesign.comparison.compare import compare
from cvxdesign.core.limits import limits
from cvxdesign.core.version import __version__ as __version__
from cvxdesign.design.design import Design
from cvxdesign.design.recovery import Recovery
from cvxdesign.domains.ball import Ball
from cvxdesign.domains.box import Box
from cvxdesign.domains.distribution import Distribution
from cvxdesign.domains.domain import Domain
from cvxdesign.domains.factors import Factors
from cvxdesign.domains.finite import PointSet
from cvxdesign.domains.mesh import Mesh
from cvxdesign.domains.polygon import Polygon
from cvxdesign.domains.polytope import Polytope
from cvxdesign.domains.product import Product
from cvxdesign.domains.simplex import Simplex
from cvxdesign.domains.sphere import Sphere
from cvxdesign.domains.torus import Torus
from cvxdesign.domains.weighted import Weighted
from cvxdesign.errors import (
    DesignError,
    DesignWarning,
    Infeasible,
    InvalidInput,
    NotCertified,
    TooLarge,
)
from cvxdesign.io import save as _save  # noqa: F401  (registers Design.save)
from cvxdesign.io.load import load
from cvxdesign.io.programs import export as _export  # noqa: F401  (registers Formulation.export)
from cvxdesign.kernels.brownian import BrownianKernel
from cvxdesign.kernels.kernel import Kernel
from cvxdesign.kernels.korobov import KorobovKernel
from cvxdesign.kernels.sphere import SphereKernel
from cvxdesign.plot import evaluation as _verdict  # noqa: F401  (registers Evaluation.plot)
from cvxdesign.plot import recovery as _fit  # noqa: F401  (registers Recovery.plot)
from cvxdesign.plot import results as _plot  # noqa: F401  (registers Design.plot)
from cvxdesign.spaces.features import Features
from cvxdesign.spaces.formula import Formula
from cvxdesign.spaces.frequencies import hyperbolic_cross, l1_ball
from cvxdesign.spaces.functions import Functions
from cvxdesign.spaces.glm import GLM
from cvxdesign.spaces.nonlinear import Nonlinear
from cvxdesign.spaces.polynomials import Polynomials
from cvxdesign.spaces.trigonometric import Trigonometric
from cvxdesign.tasks.compress import compress
from cvxdesign.tasks.discretize import discretize
from cvxdesign.tasks.evaluate import evaluate
from cvxdesign.tasks.formulate import formulate
from cvxdesign.tasks.lattice import lattice
from cvxdesign.tasks.optimal_design import optimal_design
from cvxdesign.tasks.prove import prove
from cvxdesign.tasks.quadrature import quadrature
from cvxdesign.tasks.recovery import recovery
from cvxdesign.tasks.refine import refine
from cvxdesign.tasks.subsample import subsample
from cvxdesign.tasks.tight_frame import tight_frame
from cvxdesign.tasks.verify import verify
from cvxdesign.tasks.vertex import vertex

__all__ = [
    "GLM",
    "Ball",
    "Box",
    "BrownianKernel",
    "Certificate",
    "Design",
    "DesignError",
    "DesignWarning",
    "Distribution",
    "Domain",
    "Factors",
    "Features",
    "Formula",
    "Functions",
    "Infeasible",
    "InvalidInput",
    "Kernel",
    "KorobovKernel",
    "Mesh",
    "Nonlinear",
    "NotCertified",
    "PointSet",
    "Polygon",
    "Polynomials",
    "Polytope",
    "Product",
    "Recovery",
    "Simplex",
    "Sphere",
    "SphereKernel",
    "TooLarge",
    "Torus",
    "Trigonometric",
    "Weighted",
    "compare",
    "compress",
    "discretize",
    "evaluate",
    "formulate",
    "hyperbolic_cross",
    "l1_ball",
    "lattice",
    "limits",
    "load",
    "optimal_design",
    "prove",
    "quadrature",
    "recovery",
    "refine",
    "subsample",
    "tight_frame",
    "verify",
    "vertex",
]
