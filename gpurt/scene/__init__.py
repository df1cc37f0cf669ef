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
from .settings import Settings
from .shapes import Mesh, Rectangle, Shape, Sphere
from .textures import Checkerboard, ImageTexture, Product, Texture, VertexColors
from .transforms import look_at, rotate, scale, translate

__all__ = [
    "AreaLight",
    "Blend",
    "Camera",
    "Checkerboard",
    "Conductor",
    "Diffuse",
    "DirectionalLight",
    "Emissive",
    "EnvironmentLight",
    "Glass",
    "Group",
    "ImageTexture",
    "Light",
    "Material",
    "Mesh",
    "Mirror",
    "Node",
    "Phong",
    "Plastic",
    "PointLight",
    "Principled",
    "Product",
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
    "Unlit",
    "VertexColors",
    "look_at",
    "rotate",
    "scale",
    "translate",
]
