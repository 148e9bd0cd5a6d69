"""What a provisional certificate looks at in the place of a search, and what it says of that.

A sample can show that a design is not optimal on a continuous domain, and never that it is.
"""

import numpy as np

from cvxdesign.core.arrays import Floats
from cvxdesign.core.report import rounded_down
from cvxdesign.domains.peaks import cover
from cvxdesign.spaces.space import Space

_SEED = 2**127 - 1
_COVER, _COVER_PER_FUNCTION, _MOST_OWN = 512, 3, 256
# Neighbours lie up to so many decades closer than the domain's width.
_DECADES = 4
# The default tol depends a little on the points, so the sample must show a miss by this factor.
_CLEAR_MISS = 10

UNSEARCHED = "the time limit left no time to search the domain"


def sample_near(space: Space, points: Floats) -> Floats:
    """A thin cover, some of a design's points, and neighbours that show if those should move."""
    domain, rng = space.domain, np.random.default_rng(_SEED)
    own = rng.permutation(points)[:_MOST_OWN]
    centres = np.resize(own, (_MOST_OWN, domain.dim))
    tangents = domain.tangents(centres)
    steps = rng.standard_normal((_MOST_OWN, tangents.shape[2]))
    steps *= 10 ** rng.uniform(-_DECADES, -1, (_MOST_OWN, 1))
    neighbours = domain.project(centres + np.einsum("ndk,nk->nd", tangents, steps))
    spread = cover(domain, _COVER + _COVER_PER_FUNCTION * space.dimension, rng)
    return np.vstack([spread, own, neighbours, space.landmarks()])


def is_refuted(on_sample: float, tol: float, *, is_default: bool) -> bool:
    """Whether a bound on the efficiency that a search could only lower misses ``tol``."""
    return 1 - on_sample > tol * (_CLEAR_MISS if is_default else 1)


def unsearched_notes(efficiency: float, on_sample: float | None) -> tuple[str, ...]:
    """That the bound is not the usual one, and how to get that."""
    bound = "is a cruder bound than usual" if efficiency else "was not established"
    notes = [f"{UNSEARCHED}, so the efficiency {bound}; save and load give the full certificate"]
    if on_sample:
        notes.append(
            "against designs on a sample of the domain alone, the efficiency is at least "
            f"{rounded_down(on_sample, 6):.6g}"
        )
    return tuple(notes)


def miss_on_sample(tol: float) -> str:
    """The finding about a design that ``is_refuted``."""
    return f"the bound on 1 - efficiency is above tol={tol:.2g} even on a sample of the domain"
