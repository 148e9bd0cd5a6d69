"""The claim that no design of as many whole runs is better, judged from a tree of boxes.

The tree holds no box and no bound. Starting from the box of all designs, its cuts and splits are
made again, so that every design lies in a leaf or has an equally good image in one. Each leaf is
then bounded by its dual point. Wrong evidence leaves a bound high, and cannot make it false.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cvxdesign.certificates.certificate import Certificate
from cvxdesign.certificates.whole_runs import WholeRuns
from cvxdesign.core.arrays import Floats, Ints, Rule
from cvxdesign.core.report import counted, rounded_up
from cvxdesign.experiment.counts.boxes import Boxes
from cvxdesign.experiment.counts.problem import PARTS, CountProblem
from cvxdesign.experiment.counts.tree import Tree, entries_of
from cvxdesign.experiment.estimability import checked_objective
from cvxdesign.experiment.problem import Problem
from cvxdesign.experiment.tolerance import default_tol
from cvxdesign.spaces.space import Space


class LeafBound(NamedTuple):
    """A bound on Φ for all designs, and the number of leaves that it is the largest of."""

    bound: float
    leaves: int


class BrokenTree(Exception):
    """Why a tree does not cover all designs."""


@dataclass(frozen=True, eq=False)
class BestRuns(Tree, WholeRuns):
    """Whole runs whose 1 − efficiency is at most ``gap``, up to ``tol``. The tree is evidence."""

    gap: float

    def check(self, space: Space, rule: Rule, tol: float | None) -> Certificate:
        relaxed = super().check(space, rule, tol)
        problem = problem_of(self, space)
        counted_problem = CountProblem.of(problem, self.runs)
        tol, efficiency = tol or default_tol(problem), relaxed.efficiency or 0.0
        findings, notes = list(relaxed.findings), list(relaxed.notes[1:])
        if np.asarray(problem.candidates.located(rule).indices).min() < 0:
            findings.append("some points are not among the candidates")
        try:
            found = cover(counted_problem, self)
        except BrokenTree as reason:
            findings.append(f"the leaves do not cover all designs: {reason}")
        else:
            notes.insert(0, self._note(found))
            if not findings and found.bound > 0:
                ratio = checked_objective(problem, rule) / (counted_problem.unit * found.bound)
                certain = 1 - 2 * problem.criterion.integration_error
                efficiency = max(efficiency, min(ratio, 1.0) * certain)
        if not findings and not 1 - efficiency <= self.gap + tol:
            findings.append(
                f"1 - efficiency may be {rounded_up(1 - efficiency):.2e}, above gap={self.gap:g}"
            )
        within = f", to a gap of {self.gap:g}" if self.gap else ""
        return replace(
            relaxed,
            claim=f"{problem.criterion.letter}-optimal among {self.runs} whole runs{within}",
            holds=not findings,
            findings=tuple(findings),
            notes=tuple(notes),
            tol=tol,
            efficiency=efficiency,
        )

    def _note(self, found: LeafBound) -> str:
        note = (
            f"the efficiency is against the best {self.runs} runs, "
            f"from a tree with {counted(found.leaves, 'end node')}"
        )
        if len(self.symmetries):
            note += f" and {len(self.symmetries) + 1} symmetries, each checked to rounding"
        return note


def problem_of(whole: WholeRuns, space: Space) -> Problem:
    """The problem that a claim of whole runs speaks of, in a basis that no design changes."""
    relaxed = Rule(whole.relaxed_points, whole.relaxed_weights)
    return whole.relaxation.problem_for(space, relaxed)[0]


def cover(problem: CountProblem, tree: Tree) -> LeafBound:
    """Walk the tree from the box of all designs. Raises ``BrokenTree`` if a part has no leaf."""
    kept = tree.kept
    if (
        kept.ndim != 1
        or not len(kept)
        or (np.diff(kept, prepend=-1, append=len(problem.caps)) < 1).any()
    ):
        raise BrokenTree("it keeps no rising list of candidates")
    _require_sound(few := problem.among(kept), tree)
    _, places, parts = tree.duals[tree.duals[:, 0] == 0].T
    counts = np.zeros(len(problem.caps))
    counts[kept[places]] = parts / PARTS
    with np.errstate(all="ignore"):
        others = np.delete(problem.bounds_if_used(counts, tree.multipliers[0]), kept)
    found = _walked(few, tree)
    return found._replace(bound=float(others.max(initial=found.bound)))


def _walked(problem: CountProblem, tree: Tree) -> LeafBound:
    split_of = np.full(len(tree.multipliers), -1)
    split_of[tree.splits[:, 0]] = np.arange(len(tree.splits))
    records = _Records(problem, tree)
    highest, leaves = 0.0, 0
    waiting = [(np.zeros(1, dtype=np.int64), problem.root, np.full(1, np.inf))]
    while waiting:
        nodes, boxes, above = waiting.pop()
        if len(nodes) > problem.batch:
            for half in np.array_split(np.arange(len(nodes)), 2):
                waiting.append((nodes[half], boxes.take(half), above[half]))
            continue
        leaves += int(np.count_nonzero(split_of[nodes] < 0))
        is_used = ~boxes.is_empty
        nodes, boxes = nodes[is_used], boxes.take(is_used).tightened()
        bounds, cut_off, boxes = records.bounded(nodes, boxes)
        # A node's designs are among its parent's.
        bounds = np.minimum(bounds, above[is_used])
        is_split = split_of[nodes] >= 0
        closed = np.where(is_split, np.minimum(cut_off, bounds), bounds)
        highest = max(highest, closed.max(initial=0.0))
        if is_split.any():
            _, candidates, counts, fewer, more = tree.splits[split_of[nodes[is_split]]].T
            halves = boxes.take(is_split).tightened().split(candidates, counts, tree.symmetries)
            waiting.append((np.append(fewer, more), halves, np.tile(bounds[is_split], 2)))
    return LeafBound(float(highest), leaves)


class _Records:
    """The dual points and the cuts of a tree, by node."""

    def __init__(self, problem: CountProblem, tree: Tree) -> None:
        self._problem, self._tree = problem, tree
        self._dual_nodes, self._cut_nodes = tree.duals[:, 0].copy(), tree.cuts[:, 0].copy()

    def bounded(self, nodes: Ints, boxes: Boxes) -> tuple[Floats, Floats, Boxes]:
        """Bounds on these boxes and on what their cuts remove; and the boxes that are left."""
        problem, tree = self._problem, self._tree
        which, entries = entries_of(nodes, self._dual_nodes)
        counts = np.zeros(boxes.lower.shape)
        counts[which, tree.duals[entries, 1]] = tree.duals[entries, 2] / PARTS
        which, entries = entries_of(nodes, self._cut_nodes)
        lower, upper = boxes.lower.copy(), boxes.upper.copy()
        np.maximum.at(lower, (which, tree.cuts[entries, 1]), tree.cuts[entries, 2])
        np.minimum.at(upper, (which, tree.cuts[entries, 1]), tree.cuts[entries, 3])
        with np.errstate(all="ignore"):
            tangents = problem.tangents(counts)
            best = boxes.filling(problem.net(tangents, tree.multipliers[nodes]))
            above = np.maximum(upper + 1 - best.counts, 0) * best.rise
            below = np.maximum(best.counts - lower + 1, 0) * best.fall
            is_cut = np.hstack([upper < boxes.upper, lower > boxes.lower])
            losses = np.hstack([above, below]).min(axis=1, where=is_cut, initial=np.inf)
            cut_off = np.where(is_cut.any(axis=1), tangents.bounds(best.most - losses), 0.0)
            return tangents.bounds(best.most), cut_off, Boxes(lower, upper, boxes.runs)


def _require_sound(problem: CountProblem, tree: Tree) -> None:
    count = len(problem.caps)
    widths = {
        "splits": 5,
        "cuts": 4,
        "duals": 3,
        "multipliers": len(problem.limits),
        "symmetries": count,
    }
    for name, width in widths.items():
        table = getattr(tree, name)
        if table.ndim != 2 or table.shape[1] != width:
            raise BrokenTree(f"its {name} must have {width} columns, and have shape {table.shape}")
    nodes = len(tree.multipliers)
    # With one parent for each node but the root, no walk from the root comes back.
    if not nodes or not np.array_equal(np.sort(tree.splits[:, 3:].ravel()), np.arange(1, nodes)):
        raise BrokenTree("a side of a split has no node of its own")
    for table in (tree.splits, tree.cuts, tree.duals):
        if (table < 0).any() or (table[:, :2] >= (nodes, count)).any():
            raise BrokenTree("it names a node or a candidate that does not exist")
    if max(tree.splits[:, 2].max(initial=0), tree.cuts[:, 2:].max(initial=0)) > problem.runs:
        raise BrokenTree("it names more runs than there are")
    if (np.diff(tree.cuts[:, 0]) < 0).any() or (np.diff(tree.duals[:, 0]) < 0).any():
        raise BrokenTree("its nodes are out of order")
    if not problem.are_symmetries(tree.symmetries).all():
        raise BrokenTree("it uses a symmetry that the problem does not have")
