"""A scene as plain, validated data."""

from .camera import Camera
from .graph import Group, Node, Scene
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
    ThinGlass,
    Unlit,
)
from .polygon import Polygon
from .primitives import Box, Cone, ConvexPolyhedron, Cylinder, Disc, Plane, Quadric, Torus
from .settings import Settings
from .shapes import Mesh, Rectangle, Shape, Sphere
from .subdivision import CatmullClarkSubdivision, LoopSubdivision
from .textures import Checkerboard, ImageTexture, Product, Texture, VertexColors
from .transforms import look_at, rotate, scale, translate

__all__ = [
    "AreaLight",
    "Blend",
    "Box",
    "Camera",
    "CatmullClarkSubdivision",
    "Checkerboard",
    "Conductor",
    "Cone",
    "ConvexPolyhedron",
    "Cylinder",
    "Diffuse",
    "DirectionalLight",
    "Disc",
    "Emissive",
    "EnvironmentLight",
    "Glass",
    "Group",
    "ImageTexture",
    "Light",
    "LoopSubdivision",
    "Material",
    "Mesh",
    "Mirror",
    "Node",
    "Phong",
    "Plane",
    "Plastic",
    "PointLight",
    "Polygon",
    "Principled",
    "Product",
    "Quadric",
    "Rectangle",
    "Scene",
    "Settings",
    "Shape",
    "SkyLight",
    "Sphere",
    "SpotLight",
    "SunLight",
    "Texture",
    "ThinGlass",
    "Torus",
    "Unlit",
    "VertexColors",
    "look_at",
    "rotate",
    "scale",
    "translate",
]
