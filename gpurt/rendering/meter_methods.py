"""The methods of `Tracer` that measure light without a camera. They check arguments and hand them on."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from typing import Any

from numpy.typing import ArrayLike

from ..backends.base import Array
from ..errors import GpurtError
from ..queries import RayBatch
from ..scene import Scene
from ..scene.fields import boolean, choice, converted, integer, number
from ..scene.settings import image_size
from ..scene.textures import MAX_TEXTURE_SIDE
from . import baking, meters
from .built_scene import BuiltScene
from .plan import Plan

MAX_MARGIN = 256
_POINT_LABELS = {"origins": "points", "directions": "normals", "t_min": "offset"}


def _texture_layout(
    size: tuple[int, int] | None = None, uv_set: int = 0, margin: int = 4
) -> tuple[tuple[int, int], int, int]:
    size = converted("size", image_size, (512, 512) if size is None else size)
    if max(size) > MAX_TEXTURE_SIDE:
        raise GpurtError(f"size is {size[0]} x {size[1]}; a texture's limit is {MAX_TEXTURE_SIDE} a side")
    return size, converted("uv_set", integer(0, 1), uv_set), converted("margin", integer(0, MAX_MARGIN), margin)


class MeterMethods:
    scene: Scene
    _built: BuiltScene

    def _plan(self, seed: int = 0, passes: Collection[str] = (), **options: Any) -> Plan:
        self.scene.check()
        return Plan(self.scene.settings, seed, passes, **options)

    def _occlusion_plan(self, seed: int, spp: int, distance: float) -> Plan:
        distance = converted("distance", number(0.0, math.inf, above=True), distance)
        plan = self._plan(seed, spp=spp, integrator="ao", ao_distance=distance, shadow_samples=1)
        plan.settings.clamp = None
        return plan

    def _meter(
        self, measure: Callable[[RayBatch, Plan], Array], plan: Plan, rays: tuple[Any, Any, Any], labels: dict[str, str]
    ) -> Array:
        with self._built.reading() as tables:
            batch = RayBatch(tables, *rays, labels=labels)
            tables.quality.expect(3.0 * batch.count * plan.settings.spp)
            return measure(batch, plan)

    def radiance(
        self,
        origins: ArrayLike,
        directions: ArrayLike,
        spp: int = 64,
        seed: int = 0,
        *,
        t_min: ArrayLike = 0.0,
        **options: Any,
    ) -> Array:
        """The light that a camera at each origin would see along its direction, as (..., 3). The arrays broadcast.

        `options` are those fields of `Settings` that are about light, such as `max_bounces`.
        """
        meters.check_meter_options(options)
        return self._meter(meters.radiance, self._plan(seed, spp=spp, **options), (origins, directions, t_min), {})

    def irradiance(
        self,
        points: ArrayLike,
        normals: ArrayLike,
        spp: int = 256,
        seed: int = 0,
        *,
        offset: ArrayLike = 0.0,
        **options: Any,
    ) -> Array:
        """The light that falls on a unit of area at each point, from the side of its normal, as (..., 3).

        Points may lie on surfaces. `offset` moves them along their normals, in lengths of those. With `max_bounces=1`,
        only direct light counts.
        """
        meters.check_meter_options(options)
        plan = self._plan(seed, spp=spp, **options)
        return self._meter(meters.irradiance, plan, (points, normals, offset), _POINT_LABELS)

    def ambient_occlusion(
        self,
        points: ArrayLike,
        normals: ArrayLike,
        spp: int = 256,
        seed: int = 0,
        *,
        offset: ArrayLike = 0.0,
        distance: float = math.inf,
    ) -> Array:
        """The cosine-weighted share of each point's hemisphere that is open for `distance`: 1 in the open."""
        plan = self._occlusion_plan(seed, spp, distance)
        return self._meter(meters.ambient_occlusion, plan, (points, normals, offset), _POINT_LABELS)

    def bake(
        self,
        node: baking.Target,
        quantity: str = "irradiance",
        to: str = "vertices",
        spp: int = 256,
        seed: int = 0,
        *,
        size: tuple[int, int] | None = None,
        uv_set: int | None = None,
        margin: int | None = None,
        distance: float | None = None,
        back: bool = False,
        **options: Any,
    ) -> Array:
        """The `irradiance` or `ambient_occlusion` of a mesh's front, for its `vertices`, `faces` or a `texture`.

        `node` is a node or its name. A list of those, from outer to inner, chooses one instance of a group.
        A texture has a `size` (512 x 512), is laid out by `uv_set` (0), and has `margin` (4) texels around its islands.
        `distance` is as in `ambient_occlusion`, and `options` as in `irradiance`.
        """
        quantity = converted("quantity", choice("irradiance", "ambient_occlusion"), quantity)
        to, back = converted("to", choice("vertices", "faces", "texture"), to), converted("back", boolean, back)
        layout: dict[str, Any] = {"size": size, "uv_set": uv_set, "margin": margin}
        layout = {name: value for name, value in layout.items() if value is not None}
        if layout and to != "texture":
            raise GpurtError(f"{next(iter(layout))} is for to='texture', not for {to}")
        texture = _texture_layout(**layout)
        if quantity == "irradiance":
            if distance is not None:
                raise GpurtError("distance is for ambient_occlusion, not for irradiance")
            meters.check_meter_options(options)
            measure, channels, plan = meters.irradiance, 3, self._plan(seed, spp=spp, **options)
        else:
            if options:
                raise GpurtError(f"ambient_occlusion has no option {next(iter(options))!r}")
            plan = self._occlusion_plan(seed, spp, math.inf if distance is None else distance)
            measure, channels = meters.ambient_occlusion, 1
        with self._built.reading() as tables:
            surface = baking.Surface(tables, *baking.placed_mesh(tables, node), back)
            meter = baking.Meter(tables, measure, channels, plan)
            if to == "texture":
                values = baking.bake_texture(surface, meter, *texture)
            else:
                values = (baking.bake_vertices if to == "vertices" else baking.bake_faces)(surface, meter)
        return values if channels == 3 else values[..., 0]
