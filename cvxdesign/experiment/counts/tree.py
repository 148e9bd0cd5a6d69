"""The record of a branch and bound, as arrays that a file can hold."""

from dataclasses import dataclass

import numpy as np

from cvxdesign.core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Tree:
    """Node 0 is the box of all designs on ``kept``. The others follow from cuts and splits.

    Attributes
    ----------
    kept
        The candidates that the tree speaks of, by their places in this rising list. The root's
        dual point bounds the designs that use any other.
    splits
        Rows (node, candidate, count, child with fewer runs, child with at least that many).
        Nodes without a row are leaves.
    cuts
        Rows (node, candidate, lower, upper), by node: new limits, which hold before its split.
        What they cut off are leaves too, with the node's dual point.
    duals
        Rows (node, candidate, parts of a run), by node. Its dual point is the gradient there.
    multipliers
        A row for each node, and a column for each inequality.
    symmetries
        Orders of the candidates, which the splits use.
    """

    kept: Ints
    splits: Ints
    cuts: Ints
    duals: Ints
    multipliers: Floats
    symmetries: Ints


def entries_of(nodes: Ints, owners: Ints) -> tuple[Ints, Ints]:
    """For the entries of sorted ``owners`` that are in ``nodes``: which node, and which entry."""
    firsts = np.searchsorted(owners, nodes)
    lengths = np.searchsorted(owners, nodes, side="right") - firsts
    which = np.repeat(np.arange(len(nodes)), lengths)
    return which, np.arange(len(which)) + (firsts - lengths.cumsum() + lengths)[which]
