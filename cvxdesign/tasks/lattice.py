"""The smallest exact lattice for trigonometric polynomials."""

from typing import Unpack

from cvxdesign.certificates.lattice import LatticeDiscretization, as_exponentials
from cvxdesign.core.arrays import as_integer, brief
from cvxdesign.core.context import Context, running
from cvxdesign.core.options import Options, SharedOptions
from cvxdesign.design.lattice import Lattice
from cvxdesign.domains.lattice import Subgroup
from cvxdesign.errors import InvalidInput, NotCertified
from cvxdesign.solvers.lattices.sizes import dyadic_lattice, pair_differences, smallest_lattice
from cvxdesign.spaces.space import Space

# How many times larger a lattice may be for the sake of points that need no rounding.
_DYADIC_ALLOWANCE = 64
# The certificate finds the eigenvalues of an n × n matrix, in about this time for each of n³.
_CERTIFYING_SECONDS = 5e-10


def lattice(space: Space, *, rank: int | None = None, **options: Unpack[SharedOptions]) -> Lattice:
    """The smallest lattice found on which the mean of ``|f|²`` is exact for every f in the space.

    The search is exhaustive in low dimension, and goes component by component beyond. It ends by
    itself after a few seconds.

    Parameters
    ----------
    space : Trigonometric
    rank : int, optional
        At most this many generators. By default, any number.
    **options
        ``tol``, ``size``, ``strict``, ``seed``, ``time_limit`` and ``progress``. The default
        ``tol`` is a bound on what rounding the points to float64 can cause, but at least 1e-13
        and at most 1e-6. If the smallest lattice misses it, one whose size is a power of two is
        returned where there is one; ``strict=False`` keeps the smallest.

    Returns
    -------
    Design
        With ``generators`` ``(rank, d)``, ``orders`` ``(rank,)`` and ``minimal``. Its points are
        Σ iⱼ ``generators[j]`` / ``orders[j]`` modulo 1.

    Examples
    --------
    >>> cross = cd.Trigonometric(cd.hyperbolic_cross(2, 6))
    >>> design = cd.lattice(cross)
    >>> len(design), design.orders.tolist(), design.minimal
    (45, [15, 3], True)
    >>> len(cd.lattice(cross, rank=1))
    48
    """
    waves = as_exponentials(space)
    rank = _as_rank(rank, waves.domain.dim)
    parsed = Options.parse(options, without=("candidates", "refine", "solver"))
    if isinstance(parsed.size, int) and parsed.size < waves.dimension:
        raise InvalidInput(
            f"size must be at least {waves.dimension}, the dimension of the space; "
            f"got {parsed.size}."
        )
    with running("lattice", parsed) as context:
        context.expect_certificate(_CERTIFYING_SECONDS * waves.dimension**3, 0.0)
        differences = pair_differences(waves.frequencies)
        smallest, minimal = smallest_lattice(differences, waves.dimension, rank, context)
        try:
            return _certify(waves, smallest, minimal, context)
        except NotCertified:
            # The lattice is exact, so rounding spoilt it, unless it has too many points.
            most = parsed.size if isinstance(parsed.size, int) else None
            most = most or _DYADIC_ALLOWANCE * smallest.size
            dyadic = dyadic_lattice(differences, waves.dimension, most + 1, rank, context)
            if dyadic is None:
                raise
        return _certify(waves, dyadic, minimal and dyadic.size == smallest.size, context)


def _as_rank(rank: int | None, dim: int) -> int:
    if rank is not None and as_integer(rank, "rank", 1) > dim:
        raise InvalidInput(
            f"rank must be at most {dim}, the dimension of the torus; got {brief(rank)}. "
            "Leave it out to allow every rank."
        )
    return dim if rank is None else int(rank)


def _certify(space: Space, group: Subgroup, minimal: bool, context: Context) -> Lattice:
    claim = LatticeDiscretization(generators=group.generators, orders=group.orders)
    return Lattice._certify(space, claim, group.rule(), context, minimal=minimal)
