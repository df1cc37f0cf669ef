"""A scene as plain, validated data."""

from .camera import Camera
from .clouds import Curves, Points
from .color_maps import map_colors
from .csg import Difference, Intersection, Part, Union
from .daylight import Daylight
from .graph import Group, Node, Scene
from .iso_surfaces import Implicit, IsoSurface
from .lights import AreaLight, DirectionalLight, EnvironmentLight, Light, PointLight, SkyLight, SpotLight, SunLight
from .materials import (
    Blend,
    Conductor,
    Diffuse,
    Emissive,
    Glass,
    Material,
    Mirror,
    Phong,
    Plastic,
    Principled,
    ShadowCatcher,
    ThinGlass,
    Unlit,
)
from .polygon import Polygon
from .primitives import Box, Cone, ConvexPolyhedron, Cylinder, Disc, Plane, Quadric, Torus
from .settings import Settings
from .shapes import Mesh, Rectangle, Shape, Sphere
from .splines import BezierPatches, NurbsSurface
from .subdivision import CatmullClarkSubdivision, LoopSubdivision
from .sweeps import Extrusion, Revolution
from .textures import Checkerboard, ImageTexture, Product, Texture, VertexColors
from .transforms import look_at, rotate, scale, translate

__all__ = [
    "AreaLight",
    "BezierPatches",
    "Blend",
    "Box",
    "Camera",
    "CatmullClarkSubdivision",
    "Checkerboard",
    "Conductor",
    "Cone",
    "ConvexPolyhedron",
    "Curves",
    "Cylinder",
    "Daylight",
    "Difference",
    "Diffuse",
    "DirectionalLight",
    "Disc",
    "Emissive",
    "EnvironmentLight",
    "Extrusion",
    "Glass",
    "Group",
    "ImageTexture",
    "Implicit",
    "Intersection",
    "IsoSurface",
    "Light",
    "LoopSubdivision",
    "Material",
    "Mesh",
    "Mirror",
    "Node",
    "NurbsSurface",
    "Part",
    "Phong",
    "Plane",
    "Plastic",
    "PointLight",
    "Points",
    "Polygon",
    "Principled",
    "Product",
    "Quadric",
    "Rectangle",
    "Revolution",
    "Scene",
    "Settings",
    "ShadowCatcher",
    "Shape",
    "SkyLight",
    "Sphere",
    "SpotLight",
    "SunLight",
    "Texture",
    "ThinGlass",
    "Torus",
    "Union",
    "Unlit",
    "VertexColors",
    "look_at",
    "map_colors",
    "rotate",
    "scale",
    "translate",
]
