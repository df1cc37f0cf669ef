"""A statement's typed parameters. Those that nothing asks for are reported."""

from __future__ import annotations

import re

import numpy as np

from ...errors import GpurtError
from ...scene.fields import Array, suggestion
from ..common import spectra
from ..common.authored import LocatedError, Source, located
from ..common.optical_data import CONDUCTORS_IN_DAYLIGHT, GLASSES
from ..common.texture_arithmetic import grey
from .statements import Parameter, Statement

COLOR_KINDS = ("rgb", "spectrum", "blackbody", "xyz", "float", "integer")
_BRASS = (0.444, 0.527, 1.094), (3.695, 2.765, 1.829)
"""eta and k at one red, green and blue wavelength."""
_INDICES = {f"glass-{name}": grey(index) for name, index in GLASSES.items()} | {
    f"metal-{name}-{part}": np.array(values)
    for name, pair in (CONDUCTORS_IN_DAYLIGHT | {"CuZn": _BRASS}).items()
    for part, values in zip(("eta", "k"), pair, strict=True)
}
_ILLUMINANTS = {"stdillum-D65": (0.3127, 0.3290), "stdillum-D50": (0.3457, 0.3585), "stdillum-A": (0.4476, 0.4074)}
_ILLUMINANTS |= {"illum-acesD60": (0.3217, 0.3377)}
"""Their chromaticities x and y."""


class Parameters:
    """`type` is the statement's last name: the kind of shape, light or texture. `asked` is the names sought so far."""

    def __init__(self, statement: Statement, source: Source, version: int) -> None:
        self.statement, self.source, self.version = statement, source, version
        self.place, self.type = statement.place, statement.names[-1] if statement.names else ""
        self.asked: set[str] = set()

    def note(self, message: str) -> None:
        self.source.note(self.place, message)

    def skip(self, outcome: str = "is skipped") -> None:
        noun = self.statement.directive.replace("MakeNamed", "")
        self.note(f"gpurt has no {noun} of type {self.type!r}; it {outcome}")
        self.ignore(*self.statement.parameters)

    def ignore(self, *names: str) -> None:
        """Parameters that do not change the picture, or whose loss has been reported."""
        self.asked.update(names)

    def finish(self) -> None:
        for name, parameter in self.statement.parameters.items():
            if name not in self.asked:
                self.source.note(parameter.place, f"{name!r} in this {self.type} {self.statement.directive} is skipped")

    def has(self, *names: str) -> bool:
        return any(name in self.statement.parameters for name in names)

    def either(self, *names: str) -> str:
        """The first of a parameter's spellings that is here, or else the last."""
        self.asked.update(names)
        return next((name for name in names if self.has(name)), names[-1])

    def take(self, name: str, *kinds: str) -> Parameter | None:
        self.asked.add(name)
        parameter = self.statement.parameters.get(name)
        if parameter and parameter.kind not in kinds:
            raise LocatedError(parameter.place, f"{name!r} must have the type {kinds[0]}, not {parameter.kind}")
        return parameter

    def rows(self, name: str, width: int) -> Array | None:
        usual = "point3" if width == 3 else "float"
        parameter = self.take(name, usual, "point3", "float", "integer", "point2", "vector2", "vector3", "normal")
        if parameter and len(parameter.numbers) % width:
            raise LocatedError(
                parameter.place, f"{name!r} has {len(parameter.numbers)} numbers, not a multiple of {width}"
            )
        return parameter.numbers.reshape(-1, width) if parameter else None

    def numbers(self, name: str, *default: float) -> Array:
        """As many as `default` has."""
        rows = self.rows(name, 1)
        if rows is not None and len(rows) != len(default):
            raise GpurtError(f"{name!r} must be {len(default)} number{'s' * (len(default) > 1)}, not {len(rows)}")
        return np.array(default, np.float64) if rows is None else rows[:, 0]

    def number(self, name: str, default: float) -> float:
        return float(self.numbers(name, default)[0])

    def integer(self, name: str, default: int) -> int:
        if (value := self.number(name, default)) != int(value):
            raise GpurtError(f"{name!r} must be a whole number, not {value:g}")
        return int(value)

    def string(self, name: str, default: str | None = None, kind: str = "string") -> str:
        parameter = self.take(name, kind)
        if parameter is None and default is not None:
            return default
        if parameter is None or len(parameter.words) != 1:
            raise GpurtError(f'this {self.statement.directive} needs one "{kind} {name}"')
        return parameter.words[0]

    def boolean(self, name: str, default: bool = False) -> bool:
        if (word := self.string(name, str(default), "bool").lower()) not in ("true", "false"):
            raise GpurtError(f"{name!r} must be true or false, not {word[:40]!r}")
        return word == "true"

    def color(self, name: str, default: float | Array, *, emits: bool = False) -> Array:
        parameter = self.take(name, *COLOR_KINDS)
        if parameter is None:
            return np.ones(3) * default
        with located(parameter.place):
            color = self._color(name, parameter, emits)
        if emits and self.version == 4 and parameter.kind in ("spectrum", "blackbody"):
            return color / max(float(color @ spectra.LUMINANCE), 1e-30)  # pbrt 4 scales these to a luminance of 1.
        return color

    def _color(self, name: str, parameter: Parameter, emits: bool) -> Array:
        kind, values = parameter.kind, parameter.numbers
        if kind == "spectrum":
            return self._spectrum(parameter, emits)
        counts = (3,) if kind in ("rgb", "xyz") else (1, 2) if kind == "blackbody" else (1,)
        if len(values) not in counts:
            raise GpurtError(f"{name!r} must be {counts[0]} number{'s' * (counts[0] > 1)}, not {len(values)}")
        if kind == "blackbody":
            return spectra.blackbody_rgb(values[0], unit_peak=True) * float(values[1:].prod())
        return np.maximum(spectra.RGB_FROM_XYZ @ values, 0.0) if kind == "xyz" else values * np.ones(3)

    def _spectrum(self, parameter: Parameter, emits: bool) -> Array:
        samples = parameter.numbers
        if parameter.words:
            name = parameter.words[0]
            if name in _INDICES:
                return _INDICES[name]
            if re.fullmatch(r"stdillum-F\d+", name):
                self.note(f"the spectrum {name!r} is read as white")
                return np.ones(3)
            if name in _ILLUMINANTS:
                x, y = _ILLUMINANTS[name]
                white: Array = spectra.RGB_FROM_XYZ @ [x / y, 1.0, (1.0 - x - y) / y]
                return white
            if name.startswith(("metal-", "glass-")) and not self.source.search(name, self.place):
                raise GpurtError(f"there is no spectrum named {name!r}{suggestion(name, _INDICES)}")
            samples = spectra.read_spectrum(self.source.find(name, self.place))
        if len(samples) >= 2 and len(samples) % 2 == 0 and (self.version == 3 or len(samples) == 2):
            pairs = samples.reshape(-1, 2)[np.argsort(samples[::2], kind="stable")]  # Its end values go on for ever.
            samples = np.vstack(
                [(min(pairs[0, 0], 360.0), pairs[0, 1]), pairs, (max(pairs[-1, 0], 830.0), pairs[-1, 1])]
            )
        return spectra.emission_rgb(samples) if emits or self.version == 3 else spectra.reflectance_rgb(samples)
