"""What renders that start from something other than one camera share: their job, and writing their arrays."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..backends.base import Array, new_table
from ..kernels.flags import SENSORS, Features
from ..kernels.integrators.entries import INTEGRATORS
from ..kernels.layout.render import Sensor, SensorKind
from ..kernels.resolve import RESOLVE, Output, ResolveJob
from ..scene import Settings
from ..tables import SceneTables
from ..tables.features import features_to_compile
from .jobs import SampleJob


def sensor_variant(tables: SceneTables, features: Features) -> Features:
    return features_to_compile(features | {SENSORS}, tables.backend.name)


class SensorJob(SampleJob):
    """`fields` are those of its `Sensor`. The caller keeps alive whatever they point to."""

    def __init__(
        self,
        tables: SceneTables,
        view: Array,
        settings: Settings,
        seed: int,
        aux: bool,
        kind: SensorKind,
        **fields: Any,
    ) -> None:
        super().__init__(tables, view, settings, seed, aux)
        sensor = new_table(Sensor, 1)
        for name, value in fields.items():
            sensor[name] = value
        self._sensor, self.kernel = tables.backend.upload(sensor), INTEGRATORS[settings.integrator]
        self.record["sensor"], self.record["sensor_kind"] = self._sensor.address, kind

    def addresses(self) -> dict[str, int]:
        """Those of its sums, as `write_output` takes them."""
        return {"pixels": self.pixels.address, "aux": self.aux.address if self.aux else 0}


def write_output(tables: SceneTables, output: Output, target: int, count: int, **fields: Any) -> None:
    """Writes `count` rows at the address `target`. `fields` are the rest of the `ResolveJob`."""
    job = new_table(ResolveJob, 1)
    job["center_x"], job["center_y"], job["center_z"] = tables.center
    for name, value in ({"output": output, "target": target, "scale": np.float64(1.0), "words": 3} | fields).items():
        job[name] = value
    tables.backend.launch(RESOLVE, "mesh", job, count)
