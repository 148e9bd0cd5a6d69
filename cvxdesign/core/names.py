"""Finding a column or a factor by a name that someone typed."""

import re
import unicodedata
from collections.abc import Collection, Iterable

from cvxdesign.core.arrays import brief
from cvxdesign.errors import InvalidInput

_OTHER_WIDTH = re.compile("[\uff01-\uffee]+")


def tidy(name: object) -> str:
    """A name without the differences that cannot be seen."""
    text = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFC", str(name)))
    return " ".join(text.split())


def folded(name: object) -> str:
    """A tidy name in which full-width and half-width letters have their usual width."""
    return tidy(_OTHER_WIDTH.sub(lambda run: unicodedata.normalize("NFKC", run[0]), str(name)))


def caseless(name: object) -> str:
    """A folded name without capitals. Turkish has an i without a dot, and an İ with one."""
    return folded(name).replace("İ", "i").replace("ı", "i").casefold()


def find_name(name: object, names: Iterable[object], others: Collection[str] = ()) -> int | None:
    """The position among ``names`` of the one that is spelt most like ``name``, if any is.

    Capitals are ignored last, and not if one of the ``others`` that are sought differs from
    ``name`` only in them: a table with T alone has no t. Two equal matches are an error.
    """
    known = list(map(str, names))
    has_twin = any(other != name and caseless(other) == caseless(name) for other in others)
    for spelling in (str, tidy, folded) if has_twin else (str, tidy, folded, caseless):
        sought = spelling(name)
        found = [at for at, each in enumerate(known) if spelling(each) == sought]
        if len(found) > 1:
            alike = list(dict.fromkeys(known[at] for at in found))
            if len(alike) > 1:
                raise InvalidInput(
                    f"A name must fit one column; {brief(name)} fits {brief(alike)} alike. Spell "
                    "it exactly as one of them, or rename the others."
                )
            raise InvalidInput(
                f"A column that is used must have a name of its own; {len(found)} columns are "
                f"called {brief(alike[0])}. Rename all but one."
            )
        if found:
            return found[0]
    return None
