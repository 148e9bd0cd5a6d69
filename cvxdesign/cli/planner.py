"""From the flags of ``cvxdesign design`` to runs in random order, and their evaluation."""

import argparse
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cvxdesign.cli.experiment import experiment_from
from cvxdesign.cli.factors import block_column, blocks_in
from cvxdesign.cli.family import with_family
from cvxdesign.cli.shared import shared_options
from cvxdesign.core.arrays import Floats, Ints
from cvxdesign.core.limits import require_memory
from cvxdesign.core.warn import warn
from cvxdesign.design.design import Design
from cvxdesign.design.evaluation import Evaluation
from cvxdesign.design.table import shuffled_in_blocks
from cvxdesign.errors import InvalidInput, TooLarge
from cvxdesign.experiment.appraisal.strata import Blocking
from cvxdesign.io.sheet import CELL_BYTES
from cvxdesign.io.tables.reader import read_table
from cvxdesign.io.tables.table import Table
from cvxdesign.spaces.formula.columns import pd
from cvxdesign.spaces.formula.text import mentioned_names
from cvxdesign.tasks.evaluate import Judge, as_tests, runs_of
from cvxdesign.tasks.optimal_design import optimal_design
from cvxdesign.tasks.structure import as_block_sizes


class RunSheet(NamedTuple):
    """The ``points`` of the new runs in the order in which to make them, and their ``blocks``."""

    design: Design
    points: Floats
    blocks: Ints | None
    evaluation: Evaluation | None


class Planner:
    """Finds the design that the flags ask for, at any size."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        as_tests(arguments.alpha, arguments.effect)
        self._arguments, self.experiment = arguments, experiment_from(arguments)
        self._space = with_family(self.experiment.space, arguments)
        self._made, self._made_blocks = None, np.zeros(0, dtype=np.int64)
        if arguments.existing is not None:
            reading = {"encoding": arguments.encoding, "decimal": arguments.decimal}
            table = read_table(
                arguments.existing, mentioned_names(self.experiment.formula), **reading
            )
            self._made = self.experiment.made(table)
            if arguments.blocks is not None:
                self._made_blocks = _earlier_blocks(table, self.experiment.formula)

    def weights(self) -> Design:
        """The optimal weights."""
        if self._arguments.centre_points:
            raise InvalidInput("--centre-points is about whole runs. Give --runs too.")
        return self._design(existing=self._made, blocks=self._arguments.blocks)

    def plan(self, runs: int) -> RunSheet:
        """The sheet of that many runs. One too large to evaluate is still made."""
        design, points, blocking = self._runs(runs)
        try:
            evaluation = self._evaluation(design, points, blocking)
        except (TooLarge, InvalidInput) as error:
            warn(f"The sheet was not evaluated. {error}")
            evaluation = None
        rng = np.random.default_rng(design._options.seed)
        if blocking is None:
            # The user's own columns may hold blocks.
            own = pd.DataFrame(self.experiment.cells(points), columns=self.experiment.header)
            return RunSheet(design, points[shuffled_in_blocks(own, rng)], None, evaluation)
        order = shuffled_in_blocks(pd.DataFrame({"block": blocking.labels}), rng)
        return RunSheet(design, points[order], pd.factorize(blocking.labels[order])[0], evaluation)

    def evaluation(self, runs: int) -> Evaluation:
        """That of the sheet of that many runs."""
        return self._evaluation(*self._runs(runs))

    def _runs(self, runs: int) -> tuple[Design, Floats, Blocking | None]:
        require_memory("the run sheet", runs, len(self.experiment.header), itemsize=CELL_BYTES)
        if self._arguments.centre_points:
            return self._with_centre_points(runs, self._arguments.centre_points)
        design = self._design(runs=runs, existing=self._made, blocks=self._arguments.blocks)
        return design, *runs_of(design)

    def _with_centre_points(self, runs: int, count: int) -> tuple[Design, Floats, Blocking | None]:
        """The other runs are chosen around them, or in blocks to which they are dealt in turn."""
        if not 0 < count < runs:
            raise InvalidInput(
                f"--centre-points are among the {runs} runs, so must be from 0 to {runs - 1}; "
                f"got {count}. Change it, or raise --runs."
            )
        if self._arguments.hard_to_change:
            raise InvalidInput(
                "--centre-points cannot go with --hard-to-change, as they would need whole plots "
                "of their own. Leave them out; --model quadratic puts runs at the middle levels."
            )
        centre = self.experiment.centre_points(count)
        question: dict[str, Any] = {"existing": self._with_made(centre)}
        if self._arguments.blocks is not None:
            sizes = as_block_sizes(self._arguments.blocks, runs)
            dealt = np.arange(count) % len(sizes)
            left = sizes - np.bincount(dealt, minlength=len(sizes))
            question = {"existing": self._made, "blocks": left.tolist()}
        try:
            design = self._design(runs=runs - count, **question)
        except InvalidInput as error:
            raise InvalidInput(
                f"{count} centre points leave {runs - count} of the {runs} runs to choose: {error}"
            ) from error
        points, blocking = runs_of(design)
        if blocking is not None:
            blocking = replace(blocking, labels=np.append(blocking.labels, dealt))
        return design, np.vstack([points, centre]), blocking

    def _with_made(self, points: Floats) -> Any:
        return points if self._made is None else self.experiment.joined(self._made, points)

    def _evaluation(self, design: Design, points: Floats, blocking: Blocking | None) -> Evaluation:
        knows_more = blocking is not None and self._made_blocks.any()
        if not self._arguments.centre_points and not knows_more:
            return self._judge.of_design(design)
        if blocking is not None and self._made is not None:
            blocking = blocking.after(self._made_blocks)
        return self._judge.of_runs(self._with_made(points), blocking)

    def _design(self, **question: Any) -> Design:
        arguments = self._arguments
        return optimal_design(
            self._space,
            criterion=arguments.criterion,
            c=arguments.c,
            robust=arguments.robust,
            replicates=arguments.replicates,
            variance_ratio=arguments.variance_ratio,
            hard_to_change=arguments.hard_to_change or None,
            **question,
            **shared_options(arguments),
        )

    @cached_property
    def _judge(self) -> Judge:
        return Judge(self._space, self._arguments.alpha, self._arguments.effect)


def _earlier_blocks(table: Table, formula: str) -> Ints:
    """An earlier sheet's blocks, which the evaluation keeps and the search does not."""
    blocking = blocks_in(table, block_column(table, mentioned_names(formula)), None)
    if blocking is None:
        return np.zeros(len(table.numbers), dtype=np.int64)
    if len(blocking.sizes) > 1:
        warn(
            f"The new runs are chosen as if the {len(blocking.sizes)} blocks of {table.name} were "
            "one. The evaluation keeps them apart."
        )
    return blocking.labels
