"""Small Mitsuba scenes, one for each thing that both renderers model alike."""

import struct
import zlib

import numpy as np
from PIL import Image


def plugin(tag, kind, *children, **properties):
    """A number is a float, three are an RGB colour, and a string that begins with < is an element to be named."""
    parts = list(children)
    for name, value in properties.items():
        if isinstance(value, str) and value.startswith("<"):
            parts.append(value.replace(" ", f' name="{name}" ', 1))
        else:
            kinds = {bool: "boolean", int: "integer", float: "float", str: "string", tuple: "rgb"}
            text = ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)
            parts.append(
                f'<{kinds[type(value)]} name="{name}" value="{text.lower() if isinstance(value, bool) else text}"/>'
            )
    return f'<{tag} type="{kind}">\n' + "".join(part + "\n" for part in parts) + f"</{tag}>"


def bsdf(kind, *children, **properties):
    return plugin("bsdf", kind, *children, **properties)


def shape(kind, *children, **properties):
    return plugin("shape", kind, *children, **properties)


def emitter(kind, *children, **properties):
    return plugin("emitter", kind, *children, **properties)


def bitmap(filename, **properties):
    return plugin("texture", "bitmap", filename=filename, **properties)


def moved(*steps, name="to_world"):
    """Each step is a tag and its attributes, as in 'scale x="2"'."""
    return f'<transform name="{name}">' + "".join(f"<{step}/>" for step in steps) + "</transform>"


def document(*parts, version="3.0.0"):
    return f'<scene version="{version}">\n' + "\n".join(parts) + "\n</scene>\n"


VIEW = 'lookat origin="1, 2, 4" target="0, 0, 0" up="0, 1, 0"'
ABOVE = moved('lookat origin="2, 3, 1" target="0, -0.5, 0" up="0, 1, 0"')
TILTED = moved('scale value="0.9"', 'rotate x="0.96" y="0.28" angle="-50"')
MIRRORED = moved('scale x="-0.9" y="0.6"', 'rotate x="0.96" y="0.28" angle="-50"')
STRETCHED_UV = moved('scale x="2.5" y="1.5"', 'rotate z="1" angle="20"', 'translate x="-0.7" y="-0.3"', name="to_uv")
CHECKS = plugin("texture", "checkerboard", STRETCHED_UV, color0=(0.9, 0.2, 0.1), color1=(0.1, 0.3, 0.8))
RED, GOLD = bsdf("diffuse", reflectance=(0.8, 0.2, 0.1)), bsdf("roughconductor", material="Au", alpha=0.3)
PAINTED = bsdf("diffuse", reflectance=bitmap("colors.png"))
NORMAL_MAPPED = bsdf("normalmap", RED, normalmap=bitmap("normals.png", raw=True))
GLOW = emitter("area", radiance=(3.0, 2.0, 1.0))
FLOOR = shape("rectangle", moved('scale value="4"', 'rotate x="1" angle="-90"', 'translate y="-1.3"'))
SKY = emitter("constant", radiance=(0.2, 0.25, 0.3))
LAMP = shape("rectangle", ABOVE, emitter("area", radiance=(8.0, 7.0, 6.0)))


def sensor(kind="perspective", *steps, rfilter="box", film=None, **properties):
    film = plugin("film", "hdrfilm", plugin("rfilter", rfilter), **{"width": 32, "height": 24} | (film or {}))
    return plugin("sensor", kind, moved(*steps, VIEW), film, plugin("sampler", "independent"), **properties)


def stage(subject=None, lights=LAMP + SKY, camera=None, integrator=None, floor=FLOOR):
    integrator = integrator or plugin("integrator", "path", max_depth=6)
    return document(integrator, camera or sensor(fov=40.0), floor, lights, subject or shape("sphere", PAINTED))


def ball(material, **options):
    return stage(shape("sphere", material), **options)


def card(material):
    return stage(shape("rectangle", TILTED, material))


def painted(texture):
    return card(bsdf("diffuse", reflectance=texture))


def model(kind, *children, material=PAINTED, **properties):
    return stage(shape(kind, material, *children, filename=f"roof.{kind}", **properties))


_DEEP = plugin("integrator", "path", max_depth=-1)
_PAIR = shape("sphere", RED, radius=0.4) + shape("cube", PAINTED, moved('scale value="0.3"', 'translate y="0.7"'))
_GROUP = f'<shape type="shapegroup" id="pair">{_PAIR}</shape>'
_AXIS = {"p0": '<point value="-0.8, -0.5, 0.4"/>', "p1": '<point value="0.7, 0.6, -0.2"/>'}
_TINT = {"specular_reflectance": (0.9, 0.5, 0.3), "specular_transmittance": (0.5, 0.9, 0.7)}
_INK = plugin("medium", "homogeneous", albedo=0.0, sigma_t=(0.1, 0.4, 1.0), scale=0.8)

SCENES = {
    "diffuse": ball(RED),
    "mirror": ball(bsdf("conductor")),
    "conductor": ball(bsdf("conductor", material="Cu", specular_reflectance=(0.9, 1.0, 0.7))),
    "conductor-beckmann": ball(bsdf("roughconductor", material="W", alpha=0.4)),
    "conductor-ggx": ball(bsdf("roughconductor", distribution="ggx", alpha=0.4, eta=(0.2, 1, 1), k=(4, 2, 2))),
    "conductor-anisotropic-ggx": ball(bsdf("roughconductor", distribution="ggx", alpha_u=0.08, alpha_v=0.5)),
    "conductor-anisotropic-beckmann": card(bsdf("roughconductor", alpha_u=0.5, alpha_v=0.08)),
    "conductor-alpha-texture": card(bsdf("roughconductor", distribution="ggx", alpha=bitmap("colors.png"))),
    "dielectric": ball(bsdf("dielectric", int_ior="water", **_TINT)),
    "dielectric-bubble": ball(bsdf("dielectric", int_ior=1.0, ext_ior=1.3)),
    "dielectric-ggx": ball(bsdf("roughdielectric", distribution="ggx", alpha=0.3, **_TINT)),
    "dielectric-beckmann": ball(bsdf("roughdielectric", alpha_u=0.4, alpha_v=0.15)),
    "dielectric-absorbing": stage(
        shape("sphere", bsdf("dielectric"), interior=_INK),
        SKY,
        integrator=plugin("integrator", "volpath", max_depth=-1),
    ),
    "thin-dielectric": ball(bsdf("thindielectric", int_ior=2.0, **_TINT), integrator=_DEEP),
    "plastic": ball(bsdf("plastic", diffuse_reflectance=(0.8, 0.3, 0.1), int_ior=1.9)),
    "plastic-nonlinear": ball(bsdf("plastic", diffuse_reflectance=bitmap("colors.png"), nonlinear=True)),
    "plastic-beckmann": ball(bsdf("roughplastic", diffuse_reflectance=(0.1, 0.3, 0.8), alpha=0.3)),
    "plastic-ggx": ball(bsdf("roughplastic", distribution="ggx", alpha=0.4, nonlinear=True, int_ior=1.8)),
    "blend": ball(bsdf("blendbsdf", RED, GOLD, weight=0.3)),
    "blend-texture": card(bsdf("blendbsdf", RED, GOLD, weight=bitmap("colors.png"))),
    "mask": ball(bsdf("mask", bsdf("twosided", RED), opacity=bitmap("colors.png")), integrator=_DEEP),
    "null-in-blend": ball(bsdf("blendbsdf", bsdf("twosided", RED), bsdf("null"), weight=0.4), integrator=_DEEP),
    "one-sided": stage(shape("rectangle", TILTED, RED, flip_normals=True)),
    "two-sided": stage(shape("rectangle", TILTED, bsdf("twosided", GOLD), flip_normals=True)),
    "normal-map": card(NORMAL_MAPPED),
    "normal-map-obj": model("obj", TILTED, material=NORMAL_MAPPED, face_normals=True),
    "bump-map": card(bsdf("bumpmap", RED, height=bitmap("heights.pfm", raw=True), scale=0.1)),
    "checkerboard": painted(CHECKS),
    "bitmap-repeat": painted(plugin("texture", "bitmap", STRETCHED_UV, filename="colors.png")),
    "bitmap-mirror": painted(plugin("texture", "bitmap", STRETCHED_UV, filename="colors.png", wrap_mode="mirror")),
    "bitmap-clamp": painted(plugin("texture", "bitmap", STRETCHED_UV, filename="colors.png", wrap_mode="clamp")),
    "bitmap-raw-nearest": painted(bitmap("colors.png", raw=True, filter_type="nearest")),
    "vertex-colors": model(
        "ply", TILTED, material=bsdf("diffuse", reflectance=plugin("texture", "mesh_attribute", name="vertex_color"))
    ),
    "spectra": ball(
        bsdf("diffuse", reflectance='<spectrum value="400:0.1, 550:0.7, 700:0.3"/>'),
        lights=emitter("constant", radiance='<spectrum value="0.5"/>')
        + emitter("point", ABOVE, intensity='<spectrum value="400:30, 500:10, 700:20"/>'),
    ),
    "sphere": stage(shape("sphere", PAINTED, TILTED, center='<point x="0.3" y="0" z="0"/>', radius=0.9)),
    "cube": stage(shape("cube", PAINTED, moved('scale value="0.7"', 'rotate y="1" angle="-20"'))),
    "cube-behind": stage(shape("cube", PAINTED, moved('scale value="-0.7"', 'rotate y="1" angle="-20"'))),
    "disk": stage(shape("disk", TILTED, PAINTED)),
    "disk-flipped": stage(shape("disk", moved('rotate x="1" angle="130"'), RED, flip_normals=True)),
    "disk-light": stage(shape("disk", moved('rotate x="1" angle="20"'), GLOW), lights=""),
    "cylinder": stage(shape("cylinder", PAINTED, radius=0.6, **_AXIS)),
    "cylinder-light": stage(shape("cylinder", GLOW, radius=0.3, **_AXIS), lights=""),
    "sphere-inside": stage(lights=shape("sphere", emitter("area", radiance=CHECKS), radius=8.0, flip_normals=True)),
    "long-axis": stage(shape("rectangle", PAINTED, moved('rotate x="1" y="0.5" angle="-50"'))),
    "rectangle-mirrored": stage(shape("rectangle", MIRRORED, PAINTED)),
    "obj-smooth": model("obj", moved('scale y="0.5" z="1.5"', 'rotate x="1" angle="-50"')),
    "obj-mirrored": model("obj", MIRRORED, flip_normals=True),
    "ply": model("ply", TILTED, face_normals=True),
    "serialized": model("serialized", TILTED, shape_index=1),
    "instances": stage(
        _GROUP
        + shape("instance", '<ref id="pair"/>', moved('translate x="-0.7"'))
        + shape("instance", '<ref id="pair"/>', moved('rotate z="1" angle="-40"', 'translate x="0.5"'))
    ),
    "point": stage(lights=emitter("point", position='<point value="2, 3, 1"/>', intensity=(30, 20, 10))),
    "spot": stage(lights=SKY + emitter("spot", ABOVE, intensity=(30, 30, 20), cutoff_angle=30.0, beam_width=10.0)),
    "directional": stage(lights=emitter("directional", direction='<vector value="-1, -2, -1"/>', irradiance=2.0)),
    "directional-turned": stage(lights=emitter("directional", ABOVE, irradiance=(1, 2, 3))),
    "constant": stage(lights=SKY),
    "envmap": ball(GOLD, lights=emitter("envmap", ABOVE, filename="sky.pfm", scale=2.0), floor=""),
    "envmap-mirrored": stage(lights=emitter("envmap", moved('scale x="-1"'), filename="sky.pfm")),
    "sphere-light": stage(shape("sphere", GLOW, radius=0.7), lights=""),
    "mesh-light": stage(
        shape("obj", GLOW, moved('rotate x="1" angle="30"'), filename="roof.obj", face_normals=True), lights=""
    ),
    "textured-light": stage(
        shape("rectangle", moved('rotate x="1" angle="20"'), emitter("area", radiance=bitmap("colors.png"))), lights=""
    ),
    "direct": stage(integrator=plugin("integrator", "direct")),
    "hidden-sky": stage(lights=SKY, floor="", integrator=plugin("integrator", "path", hide_emitters=True)),
    "fov-y": stage(camera=sensor(fov=40.0, fov_axis="y", rfilter="tent")),
    "fov-diagonal": stage(camera=sensor(fov=40.0, fov_axis="diagonal", rfilter="gaussian")),
    "focal-length": stage(camera=sensor(focal_length="35mm")),
    "mirrored-camera": stage(camera=sensor("perspective", 'scale x="-1"', fov=40.0)),
    "shift": stage(camera=sensor(fov=40.0, principal_point_offset_x=0.2, principal_point_offset_y=0.1)),
    "crop": stage(
        camera=sensor(
            fov=50.0,
            film={
                "width": 64,
                "height": 40,
                "crop_offset_x": 9,
                "crop_offset_y": 12,
                "crop_width": 32,
                "crop_height": 24,
            },
        )
    ),
    "clipping": stage(camera=sensor(fov=40.0, near_clip=3.8, far_clip=7.0)),
    "thin-lens": stage(camera=sensor("thinlens", fov=40.0, aperture_radius=0.6, focus_distance=2.5)),
    "orthographic": stage(camera=sensor("orthographic", 'scale x="1.5" y="2"')),
}

ROOF = np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0), (0.2, 0, 0.15)], np.float32)
ROOF_FACES = np.array([(0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)], np.uint32)
ROOF_UVS = ROOF[:, :2] / 2 + 0.5


def serialized(*meshes, version=4, dtype="<f4"):
    content, starts = b"", []
    for vertices, uvs, faces in meshes:
        body = struct.pack("<I", 0x1002 if dtype == "<f4" else 0x2002) + b"roof\0" * (version == 4)
        body += struct.pack("<QQ", len(vertices), len(faces))
        body += vertices.astype(dtype).tobytes() + uvs.astype(dtype).tobytes() + faces.tobytes()
        starts.append(len(content))
        content += struct.pack("<HH", 0x041C, version) + zlib.compress(body)
    return content + struct.pack(f"<{len(starts)}{'Q' if version == 4 else 'I'}I", *starts, len(starts))


def write_pfm(path, image):
    header = b"PF\n%d %d\n-1\n" % (image.shape[1], image.shape[0])
    path.write_bytes(header + np.broadcast_to(image, (*image.shape[:2], 3))[::-1].astype("<f4").tobytes())


def write_files(folder):
    """The images and meshes that the scenes name."""
    random = np.random.default_rng(1)
    Image.fromarray(random.integers(30, 250, (3, 4, 3), np.uint8)).save(folder / "colors.png")
    normals = np.concatenate([random.uniform(-0.3, 0.3, (3, 3, 2)), np.ones((3, 3, 1))], axis=2)
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    Image.fromarray((normals * 127.5 + 127.5).astype(np.uint8)).save(folder / "normals.png")
    wave = np.sin(np.arange(128) * np.pi / 64)
    write_pfm(folder / "heights.pfm", 0.5 + 0.25 * (wave[:, None, None] + np.roll(wave, 20)[:, None]))
    write_pfm(folder / "sky.pfm", random.random((6, 12, 3)) ** 4)
    rows = [f"v {x} {y} {z}\nvt {u} {v}\n" for x, y, z, u, v in np.hstack([ROOF, ROOF_UVS])]
    (folder / "roof.obj").write_text("".join(rows + [f"f {a}/{a} {b}/{b} {c}/{c}\n" for a, b, c in ROOF_FACES + 1]))
    header = "ply\nformat ascii 1.0\nelement vertex 5\n"
    header += "".join(f"property float {name}\n" for name in ("x", "y", "z", "u", "v", "red", "green", "blue"))
    header += "element face 4\nproperty list uchar int vertex_indices\nend_header\n"
    rows = [" ".join(f"{value:.4f}" for value in row) for row in np.hstack([ROOF, ROOF_UVS, random.random((5, 3))])]
    (folder / "roof.ply").write_text(header + "\n".join(rows + [f"3 {a} {b} {c}" for a, b, c in ROOF_FACES]) + "\n")
    (folder / "roof.serialized").write_bytes(serialized((-ROOF, ROOF_UVS, ROOF_FACES), (ROOF, ROOF_UVS, ROOF_FACES)))
