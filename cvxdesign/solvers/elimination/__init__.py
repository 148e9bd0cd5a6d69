"""Node elimination: exact rules with few points. ``docs/fewer-points.md`` describes it.

Each module uses only those after it.

- ``search``: which symmetry group is tried next, for how long, and which rule is kept.
- ``centring``: the use of spare unknowns, to move points inwards and raise small weights.
- ``descent``: under one group, the removal of one orbit after another, from many starts.
- ``structure``: the kinds of orbit under a group, and random starts made of them.
- ``levenberg``: the solution of the equations from a nearby start.
- ``equations``: the moment equations under a group, and what an iteration on them costs.
- ``monomials``: invariant polynomials in a form that is cheap to evaluate.
- ``geometry``: where the points may go.
"""
