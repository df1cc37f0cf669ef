"""Looking for nodes and materials by name."""

from __future__ import annotations

import fnmatch
import re
import unicodedata
from collections.abc import Callable, Iterable

from .spelling import meant

_MOST_LISTED, _MOST_COMPARED = 8, 20_000


def matcher(pattern: str) -> Callable[[str], bool]:
    """* stands for any text and ? for any letter. Brackets stand for themselves, since exporters put them in names."""
    wanted = re.compile(fnmatch.translate(unicodedata.normalize("NFC", pattern).replace("[", "[[]")))
    return lambda name: wanted.match(unicodedata.normalize("NFC", name)) is not None


def nearest(name: str, known: Iterable[str]) -> str:
    """The end of a message about a name that was not found. A model may have thousands, so few are listed."""
    names = list(dict.fromkeys(known))
    longer = (each for each in names if name.casefold() in each.casefold())
    if not names:
        return "; none has a name"
    if close := meant(name, names[:_MOST_COMPARED]) or next(longer, None):
        return f"; did you mean {close!r}?"
    rest = f" and {len(names) - _MOST_LISTED:,} more" * (len(names) > _MOST_LISTED)
    return f"; it has {', '.join(map(repr, names[:_MOST_LISTED]))}{rest}"
