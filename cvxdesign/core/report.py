"""Results that print as a short report, as text or as HTML."""

import html
from abc import ABC, abstractmethod
from decimal import ROUND_CEILING, ROUND_FLOOR, Context


class Report(ABC):
    """Gives ``repr`` and a notebook form to anything with a title and labelled lines."""

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _lines(self) -> list[tuple[str, str]]: ...

    def __repr__(self) -> str:
        lines = self._lines()
        width = max(len(label) for label, _ in lines)
        return "\n".join([self._title(), *(f"  {label:<{width}}  {text}" for label, text in lines)])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th style="text-align:left">{html.escape(label)}</th>'
            f'<td style="text-align:left">{html.escape(text)}</td></tr>'
            for label, text in self._lines()
        )
        return f"<table><caption>{html.escape(self._title())}</caption>{rows}</table>"


def rounded_up(bound: float, digits: int = 3) -> float:
    """An upper bound with so many significant digits, so that printing it keeps it one."""
    return float(Context(digits, ROUND_CEILING).create_decimal(repr(float(bound))))


def rounded_down(bound: float, digits: int) -> float:
    """The same for a lower bound."""
    return float(Context(digits, ROUND_FLOOR).create_decimal(repr(float(bound))))


def counted(count: int, noun: str) -> str:
    """The count and its noun, in the plural unless there is one."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
