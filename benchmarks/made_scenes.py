"""The suite's scenes that are not Mitsuba files in the corpus. Each function gives the text of one."""

import math

import numpy as np
import trimesh
from common import corpus
from PIL import Image

import gpurt


def _scene(origin, target, fov, depth, body):
    return f"""<scene version="3.0.0">
<integrator type="path"><integer name="max_depth" value="{depth}"/></integrator>
<sensor type="perspective"><float name="fov" value="{fov}"/>
<transform name="to_world"><lookat origin="{origin}" target="{target}" up="0, 1, 0"/></transform>
<sampler type="independent"/><film type="hdrfilm"><rfilter type="box"/></film></sensor>
{body}</scene>"""


def _matte(color):
    return f'<bsdf type="twosided"><bsdf type="diffuse"><rgb name="reflectance" value="{color}"/></bsdf></bsdf>'


def sponza(folder):
    """Grey, with a point light and four bounces."""
    body = f"""<emitter type="point">
<point name="position" value="0, 8, 0"/><rgb name="intensity" value="100"/></emitter>
<shape type="obj"><string name="filename" value="{corpus() / "meshes/sponza.obj"}"/>
<boolean name="face_normals" value="true"/>{_matte(0.5)}</shape>"""
    return _scene("-10, 4, 0", "0, 4, 0", math.degrees(2 * math.atan(0.7)), 5, body)


def helmet(folder):
    """The glTF model DamagedHelmet under an environment image.

    Mitsuba reads no glTF, so its mesh and four of its textures are written out, for a blend of metal and plastic.
    """
    (node,) = gpurt.load(corpus() / "gltf/DamagedHelmet/glTF-Binary/DamagedHelmet.glb").nodes
    mesh, material = node.content, node.material
    lines = [f"v {x} {y} {z}" for x, y, z in mesh.vertices @ node.transform[:3, :3].T]
    lines += [f"vn {x} {y} {z}" for x, y, z in mesh.normals @ node.transform[:3, :3].T]
    lines += [f"vt {u} {v}" for u, v in mesh.uvs]
    lines += ["f " + " ".join(f"{n}/{n}/{n}" for n in face) for face in mesh.faces + 1]
    (folder / "helmet.obj").write_text("\n".join(lines) + "\n")
    images = {
        "color": material.color.image[..., :3],
        "normals": material.normal_map.image[..., :3],
        "metallic": material.metallic.image[..., 2],
        "alpha": np.maximum(5, material.roughness.image[..., 1] ** 2.0 / 255).astype(np.uint8),
    }
    for name, image in images.items():
        Image.fromarray(image).save(folder / f"{name}.png", compress_level=1)

    def texture(parameter, name):
        return f"""<texture type="bitmap" name="{parameter}"><string name="filename" value="{folder / name}.png"/>
<boolean name="raw" value="{str(name != "color").lower()}"/></texture>"""

    ggx = '<string name="distribution" value="ggx"/>'
    body = f"""<emitter type="envmap"><string name="filename" value="{corpus() / "env/envmap.exr"}"/></emitter>
<shape type="obj"><string name="filename" value="{folder / "helmet.obj"}"/>
<bsdf type="normalmap">{texture("normalmap", "normals")}<bsdf type="blendbsdf">{texture("weight", "metallic")}
<bsdf type="roughplastic">{ggx}<float name="alpha" value="0.3"/>{texture("diffuse_reflectance", "color")}</bsdf>
<bsdf type="roughconductor">{ggx}{texture("alpha", "alpha")}{texture("specular_reflectance", "color")}</bsdf>
</bsdf></bsdf></shape>"""
    return _scene("1.5, 0.3, 2.4", "0, 0, 0.1", 40, 8, body)


def bunnies(folder):
    """900 instances of the bunny, which are 62 million triangles, on a floor under a sun and a sky."""
    trimesh.load(corpus() / "meshes/bunny.ply", process=False).export(folder / "bunny.ply")
    rng = np.random.default_rng(0)
    instances = "".join(
        f"""<shape type="instance"><ref id="bunny"/><transform name="to_world"><translate y="-0.033"/>
<rotate y="1" angle="{rng.uniform(0, 360)}"/><scale value="{rng.uniform(4, 6)}"/><translate x="{x}" z="{z}"/>
</transform></shape>"""
        for x, z in np.mgrid[-15:15, -27:3].reshape(2, -1).T
    )
    body = f"""<emitter type="constant"><rgb name="radiance" value="0.3, 0.4, 0.6"/></emitter>
<emitter type="directional"><vector name="direction" value="-1, -1, -0.4"/><rgb name="irradiance" value="3"/></emitter>
<shape type="rectangle"><transform name="to_world"><rotate x="1" angle="-90"/><scale value="60"/></transform>
{_matte(0.4)}</shape>
<shape type="shapegroup" id="bunny"><shape type="ply"><string name="filename" value="{folder / "bunny.ply"}"/>
<boolean name="face_normals" value="true"/>{_matte("0.7, 0.55, 0.4")}</shape></shape>{instances}"""
    return _scene("0.5, 3, 5", "0, 0, -3", 50, 6, body)
