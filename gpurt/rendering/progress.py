"""The progress bar that a render draws on stderr."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


def open_bar(label: str, share: float = 0.0, leave: bool = False) -> Any:
    """A tqdm bar from 0 to 1. It is redrawn less often in a log than on a terminal or in a notebook."""
    from tqdm import tqdm

    is_watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(
        desc=label,
        total=1.0,
        initial=share,
        bar_format="{desc} {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left",
        leave=leave,
        mininterval=0.1 if is_watched else 5.0,
        smoothing=0.05,
    )


@contextmanager
def drawn_progress() -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the share that is done. Its bar stays when the block ends."""
    if sys.stderr is None:  # As under pythonw.
        yield lambda _: None
        return
    with open_bar("rendering", leave=True) as bar:
        yield lambda share: bar.update(min(share, 1.0) - bar.n)
