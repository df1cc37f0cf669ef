"""TOML and JSON as Python's values, with a remedy for the usual slips."""

from __future__ import annotations

import json
import re
import tomllib
import unicodedata
from typing import Any

from ...errors import GpurtError
from .files import check_items

MAX_DEPTH = 64
MAX_JSON_ITEMS, MAX_TOML_ITEMS = 2**23, 2**21
# tomllib takes quadratic time and memory over the parts of one key.
_LONG_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MAX_DEPTH}}}""")
_SLIPS = (
    ("[\u201c\u201d\u2018\u2019]", "use straight quotes"),
    ("\u2212", "use a plain hyphen for minus"),
    ("\xa0", "replace the no-break space with a plain one"),
    (r'"[^"]*\\', "write paths with forward slashes"),
    (r"(?<![\w.\"'])\.[0-9]|(?<![\w.])[0-9]+\.(?![\w])", "write a digit on each side of a point, as in 0.5"),
    (r"\b(?:True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"[=:]\s*-?[0-9]+,[0-9]", "write a decimal point, not a comma"),
)
_JSON_SLIPS = ((r"^\s*(?://|#|/\*)|\s//", "JSON has no comments, and TOML has"), ("'", "use double quotes"))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise GpurtError(f"the key {key!r} is given twice in one table; remove one")
        table[key] = value
    return table


def _remedy(source: str, error: ValueError, is_json: bool) -> str:
    found = re.search(r"line (\d+)", str(error))
    if not found or (is_json and not source[getattr(error, "pos", 0) :].strip()):
        return "; is the file truncated?" if is_json or "end of document" in str(error) else ""
    if (
        is_json
        and re.match(r",\s*[]}]", source[source.rfind(",", 0, getattr(error, "pos", 0) + 1) :])
        and (source[getattr(error, "pos", 0)] in ",]}")
    ):
        return "; remove the comma before the closing bracket"
    line = source.split("\n", int(found[1]))[int(found[1]) - 1][:1000]
    return next((f"; {remedy}" for slip, remedy in _SLIPS + _JSON_SLIPS * is_json if re.search(slip, line)), "")


def check_json_size(source: str) -> None:
    check_items(source, ",:[{", MAX_JSON_ITEMS, "keys and values")


def parse(source: str, is_json: bool) -> Any:
    if is_json:
        check_json_size(source)
    else:
        check_items(source, ",=[{\n", MAX_TOML_ITEMS, "lines, keys and values")
    source = unicodedata.normalize("NFC", source)  # So that names which look the same are the same.
    if not is_json and _LONG_KEY.search(source):
        raise GpurtError(f"tables nest more than {MAX_DEPTH} deep")
    if not is_json and re.search(r"\b0[xob][0-9A-Fa-f_]{1000}", source):
        raise GpurtError("this file has a number of a thousand digits or more")
    try:
        return json.loads(source, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(source)
    except ValueError as error:
        language = "JSON" if is_json else "TOML"
        raise GpurtError(f"this is not valid {language}: {error}{_remedy(source, error, is_json)}") from error
