"""Guards against misspelt keywords and attributes of the public classes."""

from __future__ import annotations

import inspect
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from ..errors import GpurtError, UnknownArgument, warn
from .spelling import meant, suggestion

_MISSPELT = 0.74
"""How like a member a name must be to count as a slip. Two swapped letters of four leave 0.75."""


class KnownKeywords:
    """Answers an unknown keyword with a suggestion, before `__init__` refuses it without one."""

    @classmethod
    def _keyword_hint(cls, name: str, known: Collection[str]) -> str:
        """The end of a message about a name that is not among `known`."""
        return suggestion(name, known)

    if not TYPE_CHECKING:  # A type checker takes the arguments from `__init__`.

        def __new__(cls, *_: Any, **given: Any) -> Any:
            if given and cls.__module__.startswith("gpurt."):
                fields = getattr(cls, "__dataclass_fields__", ())
                for name in (name for name in given if name not in fields):
                    if name not in (known := inspect.signature(cls).parameters):
                        kind = "field" if fields else "argument"
                        raise UnknownArgument(f"{cls.__name__} has no {kind} {name!r}{cls._keyword_hint(name, known)}")
            return super().__new__(cls)


class Guarded(KnownKeywords):
    """Refuses to set an attribute that looks like a slip, and warns that any other unknown one has no effect.

    Names that start with an underscore are free, and so is every name in a user's subclass.
    """

    _attributes: ClassVar[tuple[str, ...]] = ()
    """The public attributes that only instances have."""
    _advice: ClassVar[Mapping[str, str]] = {}
    """What to do instead, for names that people expect to find here."""

    @classmethod
    def _keyword_hint(cls, name: str, known: Collection[str]) -> str:
        close = meant(name, [*known, *cls._advice]) or ""
        return f"; {cls._advice[close]}" if close in cls._advice and close not in known else suggestion(name, known)

    def _members(self) -> list[str]:
        return [*self._attributes, *(name for name in dir(type(self)) if not name.startswith("_"))]

    def _hint(self, name: str) -> str:
        """The end of a message about an unknown attribute. It is empty if the name resembles nothing."""
        if name in self._advice:
            return f"; {self._advice[name]}"
        close = meant(name, [*self._members(), *self._advice], _MISSPELT)
        return "" if close is None else f"; {self._advice.get(close) or f'did you mean {close!r}?'}"

    def _check_attribute(self, name: str, value: Any) -> None:
        kind = type(self).__name__
        if name in self._attributes or name in vars(self):
            return
        if hasattr(type(self), name):
            member = getattr(type(self), name)
            if callable(member) and not callable(value):  # A method may be wrapped, or replaced by a mock.
                raise GpurtError(f"{kind}.{name} is a method, and cannot be set; {self._advice.get(name, 'call it')}")
        elif hint := self._hint(name):
            raise GpurtError(f"{kind} has no attribute {name!r}{hint}")
        else:
            warn(f"{kind} has no attribute {name!r}, so setting it has no effect; name your own data '_{name}'")

    if not TYPE_CHECKING:  # A type checker that saw this would accept any attribute.

        def __setattr__(self, name: str, value: Any) -> None:
            if not name.startswith("_") and type(self).__module__.startswith("gpurt."):
                self._check_attribute(name, value)
            super().__setattr__(name, value)
