"""All that a kernel knows of a scene."""

from ..lang import Record, Table, Vec3
from .geometry import UV, Block, Bvh2Node, Bvh8Node, CwbvhNode, Face, Instance, Object, Triangle, Triangle4
from .shading import Emitter, Environment, Light, LightNode, Material, Texture


class World(Record, align=16):
    sky: Vec3
    root: int
    visible_sky: Vec3  # The part of `sky` that the camera sees directly.
    group_count: int  # The number of top-level groups. They are the first rows of `instances`.
    environment: Environment

    bvh8_nodes: Table[Bvh8Node]
    triangle4s: Table[Triangle4]
    bvh2_nodes: Table[Bvh2Node]
    triangles: Table[Triangle]
    cwbvh_slots: Table[CwbvhNode]
    structures: Table[Block]  # The records of accelerators other than the default.
    instances: Table[Instance]
    objects: Table[Object]
    shapes: Table[Block]
    faces: Table[Face]
    vertices: Table[Block]  # Positions, normals, colours and tangents.
    uvs: Table[UV]
    node_ids: Table[int]  # The `node_id` of each top-level group, then of each object that is in no group.

    materials: Table[Material]
    details: Table[Block]
    textures: Table[Texture]
    texels: Table[Block]
    curves: Table[float]

    lights: Table[Light]
    light_nodes: Table[LightNode]
    emitters: Table[Emitter]
    face_lights: Table[int]
    profiles: Table[float]

    accelerator: int
    light_count: int
    distant_count: int
    tree_chance: float  # The probability of picking from the light tree rather than a distant light.
    tie_distance: float  # Surfaces that are closer together than this may be coincident.
    input_rounding: float  # How far a vertex may be off if the user held it as float32, far from the origin.
    has_cut_outs: int
    has_hidden_backs: int
    has_transmitters: int  # Whether light may pass through some material.
    catchers_only: int  # Whether all but camera rays pass through whatever is not a shadow catcher or a light.
    has_emitters: int  # Whether a ray may find light on a surface.
    has_background: int  # Whether it may find light by leaving the scene.
