"""A plain scene in Mitsuba 3, so that `gpurt bench` can time the two side by side."""

from __future__ import annotations

import ctypes.util
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import GpurtError
from ..scene import Camera, Diffuse, Emissive, Node, PointLight, Scene, Settings, SkyLight, Texture
from ..scene.transforms import transform_points
from ..tables.inventory import Inventory

_PLAIN = "it can be given only meshes with plain diffuse or emissive materials, and point, area or sky lights"


def _mesh(mitsuba: Any, inventory: Inventory, node: Node) -> Any:
    mesh, material = inventory.meshes[node], node.material or Diffuse()
    if (
        mesh is None
        or type(material) not in (Diffuse, Emissive)
        or any(isinstance(part, Texture) for part in material.parts())
    ):
        raise GpurtError(_PLAIN)
    color = {"type": "rgb", "value": np.asarray(getattr(material, "color", np.zeros(3))).tolist()}
    properties = mitsuba.Properties()
    properties["bsdf"] = mitsuba.load_dict({"type": "twosided", "inner": {"type": "diffuse", "reflectance": color}})
    if material.emits:
        radiance = {"type": "rgb", "value": np.asarray(material.emitted).tolist()}
        properties["emitter"] = mitsuba.load_dict({"type": "area", "radiance": radiance})
    made = mitsuba.Mesh("mesh", len(mesh.vertices), len(mesh.faces), props=properties)
    buffers, winding = mitsuba.traverse(made), int(np.sign(np.linalg.det(node.transform)))
    buffers["vertex_positions"] = transform_points(node.transform, mesh.vertices).astype(np.float32).ravel()
    buffers["faces"] = mesh.faces[:, ::winding].astype(np.uint32).ravel()
    buffers.update()
    return made


def _light(node: Node) -> dict[str, Any]:
    light = node.content
    if isinstance(light, SkyLight):
        return {"type": "constant", "radiance": {"type": "rgb", "value": light.radiance.tolist()}}
    if not isinstance(light, PointLight) or light.profile is not None:
        raise GpurtError(_PLAIN)
    position = transform_points(node.transform, light.position).tolist()
    return {"type": "point", "position": position, "intensity": {"type": "rgb", "value": light.intensity.tolist()}}


def _choose_variant(mitsuba: Any, on_gpu: bool) -> str:
    """The vectorised CPU variant aborts the process with some LLVM libraries, so it is used only if one is named."""
    if on_gpu and ctypes.util.find_library("nvcuda" if os.name == "nt" else "cuda") is None:
        raise GpurtError("it finds no NVIDIA driver")
    variant = "cuda_ad_rgb" if on_gpu else "llvm_ad_rgb" if os.environ.get("DRJIT_LIBLLVM_PATH") else "scalar_rgb"
    try:
        mitsuba.set_variant(variant)
    except (ImportError, RuntimeError) as error:
        raise GpurtError(f"its {variant} variant does not start") from error
    return variant


def mitsuba_render(scene: Scene, camera: Camera, settings: Settings, on_gpu: bool) -> tuple[str, Callable[[], Any]]:
    """A name, and a function that renders the scene, flat-shaded, at the same depth and roulette."""
    import mitsuba

    inventory, (width, height) = Inventory(scene), settings.size
    is_lit = inventory.lights or any(material.emits for material in inventory.material_ids)
    if len(inventory.groups) > 1 or not is_lit or camera.projection != "perspective" or settings.integrator != "path":
        raise GpurtError(_PLAIN + ", through a perspective camera")
    if camera.distortion is not None:
        raise GpurtError(_PLAIN + ", through a camera without distortion")
    variant, pose = _choose_variant(mitsuba, on_gpu), np.eye(4)
    pose[:3] = np.column_stack([*(camera.axes * [[-1.0], [1.0], [1.0]]), camera.position])
    film = {"type": "hdrfilm", "width": width, "height": height, "rfilter": {"type": settings.filter}}
    lens = {"fov": camera.fov, "fov_axis": camera.fov_axis, "to_world": mitsuba.ScalarTransform4f(pose.tolist())}
    parts = [_mesh(mitsuba, inventory, node) for node in inventory.objects] + list(
        map(_light, inventory.members[scene].lights)
    )
    parts.append({"type": "path", "max_depth": settings.max_bounces + 1, "rr_depth": settings.roulette_after})
    parts.append({"type": "perspective", "film": film, **lens})
    loaded = mitsuba.load_dict({"type": "scene", **{f"part{index}": part for index, part in enumerate(parts)}})
    return f"Mitsuba {mitsuba.__version__} {variant}", lambda: np.array(mitsuba.render(loaded, spp=settings.spp))
