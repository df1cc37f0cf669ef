"""A document as TOML or JSON text that reads back exactly."""

from __future__ import annotations

import itertools
import json
import re
import unicodedata
from collections.abc import Collection, Iterator
from typing import Any

Table = dict[str, Any]
_WIDTH = 120


def toml_string(text: str) -> str:
    """The reader composes accents, so those that are stored apart are escaped."""
    plain = json.dumps(text, ensure_ascii=False)
    if plain.isprintable() and unicodedata.is_normalized("NFC", plain):
        return plain
    return re.sub(r"[^ -~]", lambda odd: f"\\U{ord(odd[0]):08x}", plain)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[-\w]+", name, re.ASCII) else toml_string(name)


def _inline(value: Any) -> str:
    if isinstance(value, str):
        return toml_string(value)
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_inline(item)}" for key, item in value.items()) + " }"
    return str(value).lower() if isinstance(value, bool) else repr(value)


def _pair(key: str, value: Any) -> str:
    line = f"{_key(key)} = {_inline(value)}"
    if len(line) <= _WIDTH or not isinstance(value, list) or not isinstance(value[0], list | dict):
        return line
    return "\n".join([f"{_key(key)} = [", *(f"  {_inline(item)}," for item in value), "]"])


def _table_lines(table: Table, prefix: str) -> Iterator[str]:
    """Its pairs, then a header for each of its objects and lights."""
    entries = {key: table[key] for key in ("objects", "lights") if key in table and "type" not in table}
    yield from (_pair(key, value) for key, value in table.items() if key not in entries)
    for key, listed in entries.items():
        for entry in listed:
            yield f"\n[[{prefix}{key}]]"
            yield from itertools.starmap(_pair, entry.items())


def as_toml(document: Table, sections: Collection[str]) -> str:
    """`sections` are the tables of named definitions."""
    lines = [_pair(key, value) for key, value in document.items() if not isinstance(value, dict | list)]
    for key, value in document.items():
        if isinstance(value, list):
            lines += _table_lines({key: value}, "")
        elif isinstance(value, dict):
            tables = (
                {f"{key}.{_key(name)}": table for name, table in value.items()} if key in sections else {key: value}
            )
            for header, table in tables.items():
                lines += [f"\n[{header}]", *_table_lines(table, f"{header}.")]
    return "\n".join(lines) + "\n"


def _json(value: Any, levels: int, indent: str) -> str:
    if not levels or not value or not isinstance(value, dict | list):
        return json.dumps(value)
    inner = indent + "  "
    if isinstance(value, list):
        items = [inner + json.dumps(item) for item in value if isinstance(item, dict)]
        return "[\n" + ",\n".join(items) + f"\n{indent}]" if len(items) == len(value) else json.dumps(value)
    pairs = (f"{inner}{json.dumps(key)}: {_json(item, levels - 1, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(pairs) + f"\n{indent}}}"


def as_json(document: Table) -> str:
    """With a line for each object."""
    return _json(document, 4, "") + "\n"
