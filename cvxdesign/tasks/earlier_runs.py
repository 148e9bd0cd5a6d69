"""Existing runs and candidates, from a table in the user's own columns."""

from collections.abc import Mapping
from typing import Any

from cvxdesign.core.names import find_name
from cvxdesign.domains.factors import Factors
from cvxdesign.errors import InvalidInput
from cvxdesign.spaces.formula import Formula
from cvxdesign.spaces.formula.columns import pd
from cvxdesign.spaces.formula.earlier import with_runs
from cvxdesign.spaces.space import Space


def earlier_runs(space: Space, existing: Any) -> tuple[Space, Any]:
    """The space, which has values at those runs, and their points. Arrays are left as they are."""
    if not _is_table(existing):
        return space, existing
    if isinstance(space.domain, Factors):
        return space, space.domain.to_points(existing)
    if space.predictor is not space:
        extended, points = earlier_runs(space.predictor, existing)
        if extended is not space.predictor:
            raise InvalidInput(
                f"For {space!r}, every existing run must be a candidate; row "
                f"{points[:, 0].argmin()} is not. Add it to the table of candidates."
            )
        return space, points
    if isinstance(space, Formula) and _has_factors(space, runs := pd.DataFrame(existing)):
        return with_runs(space, runs) if len(runs) else (space, None)
    return space, existing


def named_candidates(space: Space, options: Mapping[str, Any]) -> Mapping[str, Any]:
    """The options, with a table of candidates for ``Factors`` as points."""
    if isinstance(space.domain, Factors) and _is_table(table := options.get("candidates")):
        return {**options, "candidates": space.domain.to_points(table)}
    return options


def _is_table(given: object) -> bool:
    return isinstance(given, Mapping) or hasattr(given, "columns")


def _has_factors(space: Formula, runs: Any) -> bool:
    """One column under another name holds row numbers."""
    return runs.shape[1] != 1 or find_name(runs.columns[0], space._levels) is not None
