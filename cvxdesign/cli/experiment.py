"""What ``cvxdesign design`` chooses its runs from: the rows of a table, or named factors."""

import argparse
import itertools
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from cvxdesign.cli.factors import (
    categories_of,
    described,
    factor_columns,
    model_formula,
    parse_factors,
    plain_number,
    runs_in,
    settings_of,
    spanned_factors,
)
from cvxdesign.core.arrays import Floats, brief
from cvxdesign.domains.factors import Factors
from cvxdesign.errors import InvalidInput, TooLarge
from cvxdesign.io.tables.matching import same_numbers
from cvxdesign.io.tables.reader import read_table
from cvxdesign.io.tables.table import Table
from cvxdesign.spaces.formula import Formula
from cvxdesign.spaces.formula.columns import pd
from cvxdesign.spaces.formula.text import Terms, mentioned_names
from cvxdesign.spaces.space import Space

# Where a region has no rule, the mean of this many points is its centre to three digits or so.
_CENTRE_SAMPLE = 2**15
# Digits of a range's length that a sheet keeps. Those after them are rounding.
_SHEET_DIGITS = 13


class Experiment(ABC):
    """A ``space``, and the ``header`` of its columns in a sheet. It prints as its factors."""

    space: Space
    header: list[str]
    formula: str

    @abstractmethod
    def cells(self, points: Floats) -> list[list[Any]]:
        """A row of the sheet for each point."""

    @abstractmethod
    def made(self, table: Table) -> Any:
        """The runs in a file, as ``existing=`` takes them."""

    @abstractmethod
    def joined(self, made: Any, points: Floats) -> Any:
        """Those runs, and then these."""

    @abstractmethod
    def centre_points(self, count: int) -> Floats:
        """That many runs in the middle of the region."""


def experiment_from(arguments: argparse.Namespace) -> Experiment:
    """The experiment that the flags name."""
    given = parse_factors(arguments.factor)
    if arguments.table is None:
        if not given or arguments.region:
            raise InvalidInput(
                "design needs a TABLE of candidates, or else factors and no --region, as in "
                "--factor heat=180:220 --factor flour=wheat,rye."
            )
        return _OnFactors(Factors(given, arguments.constraint), arguments)
    if (given or arguments.constraint) and not arguments.region:
        raise InvalidInput(
            f"--factor and --constraint describe a region, and {arguments.table} lists candidates. "
            "Leave the table out, or add --region for the ranges and levels that it spans."
        )
    names = mentioned_names(arguments.formula or "")
    reading = {name: getattr(arguments, name) for name in ("sheet", "encoding", "decimal")}
    table = read_table(arguments.table, names, **reading)
    if arguments.region:
        factors = spanned_factors(table, given, arguments.constraint, arguments.formula)
        return _OnFactors(factors, arguments)
    formula = arguments.formula
    if formula is None:
        formula = model_formula(arguments.model, factor_columns(table))
    return _OnTable(table, formula)


class _OnTable(Experiment):
    space: Formula

    def __init__(self, table: Table, formula: str) -> None:
        terms = Terms(formula, table.header)
        self.space = Formula(table.frame(terms.columns, terms.factors), formula)
        self.header, self.formula, self._table = table.header, formula, table

    def cells(self, points: Floats) -> list[list[Any]]:
        positions = points[:, 0].astype(int)
        numeric = [at for at, name in enumerate(self.header) if self.space._levels.get(name) == []]
        cells = {at: self._table.row(at, numeric) for at in set(positions)}
        return [cells[at] for at in positions]

    def made(self, table: Table) -> Any:
        runs = runs_in(table, self.space._levels, self.header)
        for name, levels in self.space._levels.items():
            if not levels:
                runs[name] = same_numbers(runs[name].tolist(), self.space.table[name].tolist())
        return runs

    def joined(self, made: Any, points: Floats) -> Any:
        new = self.space.table.iloc[self.space.domain.indices(points)]
        return pd.concat([made.astype(object), new[made.columns].astype(object)])

    def centre_points(self, count: int) -> Floats:
        raise InvalidInput(
            f"--centre-points needs a region, and {self._table.name} lists candidates. Add "
            "--region for the ranges that it spans, or give the factors with --factor."
        )

    def __str__(self) -> str:
        kinds = [
            f"{name} ({len(levels)} levels: {brief(levels)[1:-1]})"
            if levels
            else f"{name} (numeric)"
            for name, levels in self.space._levels.items()
        ]
        return f"Factors: {', '.join(kinds) or 'none'}"


class _OnFactors(Experiment):
    def __init__(self, factors: Factors, arguments: argparse.Namespace) -> None:
        self.formula = arguments.formula or model_formula(arguments.model, settings_of(factors))
        self.space = Formula(factors, self.formula)
        self.header, self._factors = list(factors.names), factors

    def cells(self, points: Floats) -> list[list[Any]]:
        columns = self._factors.to_frame(points).to_dict("list")
        for each in self._factors.factors:
            if each.kind == "range":
                digits = _SHEET_DIGITS - int(np.log10(each.high - each.low))
                columns[each.name] = [plain_number(round(x, digits)) for x in columns[each.name]]
        return [list(row) for row in zip(*columns.values(), strict=True)]

    def made(self, table: Table) -> Any:
        return self._factors.to_points(runs_in(table, categories_of(self._factors)))

    def joined(self, made: Any, points: Floats) -> Any:
        return np.vstack([made, points])

    def centre_points(self, count: int) -> Floats:
        """Numeric factors are at their centre, and the runs take turns at the categories."""
        factors = self._factors
        numeric = [at for at, each in enumerate(factors.factors) if each.kind != "categories"]
        if not numeric:
            raise InvalidInput(
                f"--centre-points needs a numeric factor; {factors!r} has none. Leave it out."
            )
        centre = self._centre()
        choices = [
            [centre[at]] if at in numeric else each.settings
            for at, each in enumerate(factors.factors)
        ]
        return np.array([*itertools.islice(itertools.cycle(itertools.product(*choices)), count)])

    def _centre(self) -> Floats:
        """The midpoint of a factor that is in no constraint, and the centroid of the others."""
        factors = self._factors
        centre = factors.region.centre.copy()
        if factors.constraints:
            try:
                points, weights = factors.rule(1)
                centroid = weights @ points
            except (InvalidInput, TooLarge):
                centroid = factors.sample(_CENTRE_SAMPLE, np.random.default_rng(0)).mean(axis=0)
            centre = np.where(factors.region.is_tied, centroid, centre)
        # Two levels are the ends of a range. More are all that a factor can take.
        stepped = [at for at, each in enumerate(factors.factors) if len(each.levels) > 2]
        for at in stepped:
            centre[at] = factors.factors[at].nearest(centre[at : at + 1])[0]
        if not factors.permits(centre[None])[0]:
            return factors.project(centre[None])[0]
        return centre

    def __str__(self) -> str:
        return described(self._factors)
