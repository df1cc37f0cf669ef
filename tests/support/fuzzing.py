"""Damaged copies of a text file, for parsers that must answer with a scene or a GpurtError."""

import re
import warnings

from hypothesis import strategies as st

import gpurt

_NUMBERS = ["0", "-1", "1e-40", "1e14", "1e38", "-1e38", "1e999", "nan", "0.5", "2", "4294967296", "", "1,5"]
_MARKS = ['"', "[", "]", "<", ">", "$x", "#", "\0", "\\", "é", "\n", "&"]


@st.composite
def damaged(draw, texts):
    """Numbers are swapped for awkward ones, words for other words of the samples, and lines are moved about."""
    text = draw(st.sampled_from(texts))
    vocabulary = sorted({word for each in texts for word in re.findall(r"[A-Za-z_]\w*", each)})
    for _ in range(draw(st.integers(1, 3))):
        pattern, choices = draw(
            st.sampled_from(
                [
                    (r"(?<![\w.])-?\d[\d.]*", _NUMBERS),
                    (r"(?<![\w.])-?\d[\d.]*", _NUMBERS),
                    (r'(?<=")[A-Za-z_]\w*', vocabulary),
                    (r"[A-Za-z_]\w*|\W", vocabulary[::20] + _MARKS),
                    (r"[^\n]+", ["", *text.split("\n")]),
                ]
            )
        )
        if spans := [found.span() for found in re.finditer(pattern, text)]:
            start, end = draw(st.sampled_from(spans))
            text = text[:start] + draw(st.sampled_from(choices)) + text[end:]
    return text


def loads_or_is_refused(path, text):
    path.write_text(text, encoding="utf-8")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", gpurt.SceneWarning)
        try:
            assert isinstance(gpurt.load(path), gpurt.Scene)
        except gpurt.GpurtError as error:
            assert path.name in str(error) and "\n" not in str(error)
