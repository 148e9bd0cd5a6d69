"""Thinning a design to a multiple of the dimension."""

import time
from typing import Unpack

from cvxdesign.certificates.frames import Subsampling, point_budget
from cvxdesign.core.arrays import brief
from cvxdesign.core.context import running
from cvxdesign.core.options import Options, SharedOptions
from cvxdesign.design.design import Design
from cvxdesign.errors import InvalidInput
from cvxdesign.solvers.subsampling.conditioning import require_semidefinite_solver
from cvxdesign.solvers.subsampling.sparsify import sparsify
from cvxdesign.spaces.space import Space


def subsample(
    design: Design | Space, *, oversampling: float, **options: Unpack[SharedOptions]
) -> Design:
    """At most ⌈b·n⌉ of a design's points, whose frame bounds stay close together.

    The barrier method of Batson, Spielman and Srivastava picks the points, and their weights are
    then optimised. A design that is small enough keeps its points and weights.

    Parameters
    ----------
    design : Design or space
        Any design, real or complex; n is the rank of its Gram matrix G = Σ wᵢ φφ*. A space on a
        finite domain, such as ``Features(matrix)``, stands for all of its points.
    oversampling : float
        b, any number above 1.
    **options
        ``solver`` (for the semidefinite program), ``strict``, ``seed``, ``time_limit`` and
        ``progress``, as for every verb.

    Returns
    -------
    Design
        Its weights sum to 1. ``certificate.frame_bounds`` are the best A and B with
        A·G ⪯ Σ wᵢ φφ* ⪯ B·G, and B/A ≤ ((√b + 1)/(√b − 1))². For an exact discretization G is
        the identity in an orthonormal basis. ``indices`` refer to the same rows as the input's.

    Examples
    --------
    >>> matrix = np.random.default_rng(0).standard_normal((1000, 5))
    >>> few = cd.subsample(cd.Features(matrix), oversampling=4)
    >>> lower, upper = few.certificate.frame_bounds
    >>> len(few) <= 20, upper / lower <= 9
    (True, True)
    """
    if isinstance(design, Design):
        space, claim = design.space, Subsampling(oversampling, design.points, design.weights)
    elif isinstance(design, Space):
        space, claim = design, Subsampling(oversampling)
    else:
        raise InvalidInput(
            f"design must be a Design, or a space on a finite domain such as Features(matrix); "
            f"got {brief(design)}."
        )
    checked = Options.parse(options, without=("candidates", "refine", "size", "tol"))
    require_semidefinite_solver(checked.solver)
    with running("subsample", checked) as context:
        started = time.perf_counter()
        source, rows = claim.source(space)
        context.reserve(time.perf_counter() - started)  # The certificate reads the source again.
        if isinstance(design, Design):
            known = design.indices
            source = source._replace(indices=None if known is None else known[source.indices])
        rule = sparsify(source, rows, point_budget(claim.oversampling, rows.shape[1]), context)
        return Design._certify(space, claim, rule, context)
