"""Picking a light, and dispatch by its kind. A constant sky is never picked, as BSDF sampling suits it better."""

from ..flags import CATCHERS, ENVIRONMENT_MAP, EXACT_SHAPES
from ..lang import BATCHES, Vec3, device, select
from ..layout.shading import Light, LightKind, Slot, Trait
from ..layout.world import World
from ..maths import square
from ..rays import Hit
from ..sampling.warps import rescale_sample
from ..shading.surfaces import SurfaceCoords
from ..shading.textures import opacity_at, slot_value
from ..vectors import Point, between, dot, normalize
from .distant import disc_radiance, distant_pdf, distant_sample
from .environment import environment_evaluate, environment_sample
from .point import point_sample
from .rectangle import rectangle_pdf, rectangle_sample
from .sample import NO_LIGHT, LightSample, ShapeSample, is_lamp, offset_to_light
from .sphere import sphere_pdf, sphere_sample
from .tree import LightContext, tree_pick, tree_pick_chance
from .triangle import triangle_pdf, triangle_sample


@device
def mis_weight(pdf: float, other_pdf: float) -> float:
    """Veach's power heuristic. A pdf of 0 stands for a delta, which nothing competes with."""
    return 1.0 / (1.0 + square(min(1e18, other_pdf / pdf))) if pdf > 0.0 else 1.0


@device
def _emitter_sample(world: World, light: Light, shape_sample: ShapeSample) -> LightSample:
    """Turn a point on an emissive surface into a light sample, with its emission texture and opacity."""
    material = world.materials[light.material]
    is_behind = dot(shape_sample.offset, shape_sample.normal) >= 0.0 and (material.traits & Trait.EMITS_BOTH_SIDES) == 0
    if (is_behind and world.objects[light.object].is_doubled == 0) or not shape_sample.pdf > 0.0:
        return NO_LIGHT
    if CATCHERS and world.catchers_only != 0 and not is_lamp(material):
        return NO_LIGHT
    coords = SurfaceCoords(light.object, light.face, shape_sample.u, shape_sample.v)
    radiance = light.emission * slot_value(world, material, Slot.EMISSION, coords)
    if (material.traits & Trait.CUT_OUT) != 0:
        radiance *= opacity_at(world, material, coords)
    return LightSample(
        normalize(shape_sample.offset), offset_to_light(shape_sample, light.slack), radiance, shape_sample.pdf, False
    )


@device
def sample_light(world: World, light: Light, light_context: LightContext, u: float, v: float) -> LightSample:
    kind = light.kind
    if kind == LightKind.DISTANT:
        return distant_sample(light, u, v)
    if ENVIRONMENT_MAP and kind == LightKind.ENVIRONMENT:
        return environment_sample(world.environment, light_context.normal, u, v)
    offset = between(light_context.point, Point(light.high, light.low))
    if kind == LightKind.POINT or kind == LightKind.SPOT:
        return point_sample(world, light, offset)
    if light.material < 0:  # A kind with no branch above. The rest are emissive surfaces.
        return NO_LIGHT
    if kind == LightKind.TRIANGLE:
        shape_sample = triangle_sample(light, offset, u, v)
    elif not EXACT_SHAPES or kind == LightKind.RECTANGLE:
        shape_sample = rectangle_sample(light, offset, u, v)
    else:
        shape_sample = sphere_sample(light, offset, u, v, world.materials[light.material].textured != 0)
    return _emitter_sample(world, light, shape_sample)


@device
def _pick(world: World, light_context: LightContext, pick: float) -> tuple[int, float, float]:
    """Returns a light's row, the probability of picking it, and `pick` rescaled so that it can be used again."""
    if pick < world.tree_chance:
        pick = rescale_sample(pick, 0.0, world.tree_chance)
        if world.light_count == world.distant_count + 1:
            return world.distant_count, world.tree_chance, pick
        row, chance, pick = tree_pick(world.light_nodes, light_context, pick)
        return row, chance * world.tree_chance, pick
    row, reached = 0, world.tree_chance + world.lights[0].chance
    while pick >= reached and row + 1 < world.distant_count:
        row += 1
        reached += world.lights[row].chance
    chance = world.lights[row].chance
    return row, chance, rescale_sample(pick, reached - chance, chance)


@device
def sample_any_light(world: World, light_context: LightContext, u: float, v: float, spare: float) -> LightSample:
    """Pick a light and sample it. The pdf includes the probability of the pick. The scene must have a light.

    `u` both picks the light and samples it, which stratifies the two together. An unlikely pick leaves `u` too few bits
    of precision, and then `spare` is used for the sample.
    """
    if BATCHES:
        if world.light_count == 1:  # All SIMD lanes then read the same row, which is far cheaper than a gather.
            return sample_light(world, world.lights[0], light_context, u, v)
    row, chance, u = _pick(world, light_context, u)
    if not chance > 0.0:
        return NO_LIGHT
    light_sample = sample_light(world, world.lights[row], light_context, select(chance > 2.0**-8, u, spare), v)
    return light_sample._replace(pdf=light_sample.pdf * chance)


@device
def light_of(world: World, hit: Hit) -> int:
    """The row of the light that a hit is on, or -1 if next event estimation does not sample it."""
    shape = world.objects[hit.object]
    first, count = shape.emitters, shape.emitter_count
    if count == 0:
        return -1
    while count > 1:
        half = count >> 1
        if world.emitters[first + half].instance_id <= hit.instance_id:
            first += half
        count -= half
    emitter = world.emitters[first]
    return (
        world.face_lights[emitter.lights + (hit.face if shape.faces >= 0 else 0)]
        if emitter.instance_id == hit.instance_id
        else -1
    )


@device
def light_pick_chance(world: World, light: Light, light_context: LightContext) -> float:
    """The probability that `sample_any_light` picks this light. Both weights of an MIS pair must include it."""
    if light.kind == LightKind.DISTANT or light.kind == LightKind.ENVIRONMENT:
        return light.chance
    if world.light_count == world.distant_count + 1:
        return world.tree_chance
    return world.tree_chance * tree_pick_chance(world.light_nodes, light_context, light.slot)


@device
def surface_light_pdf(world: World, light_context: LightContext, hit: Hit, target: Point) -> float:
    """The density with which `sample_any_light` would have given `target`, the point of an emissive hit."""
    row = light_of(world, hit)
    if row < 0:
        return 0.0
    light = world.lights[row]
    chance = light_pick_chance(world, light, light_context)
    anchor, offset = between(light_context.point, Point(light.high, light.low)), between(light_context.point, target)
    if light.kind == LightKind.TRIANGLE:
        return chance * triangle_pdf(light, offset)
    if not EXACT_SHAPES or light.kind == LightKind.RECTANGLE:
        return chance * rectangle_pdf(light, anchor, offset)
    return chance * sphere_pdf(light, anchor, offset)


@device
def background(world: World, direction: Vec3, pdf: float, normal: Vec3, from_camera: bool) -> Vec3:
    """The radiance that a ray sees when it leaves the scene, weighted by MIS against next event estimation.

    `pdf` is that of the BSDF sample that sent the ray, and `normal` that of the `LightContext` at its origin.
    """
    total = world.visible_sky if from_camera else world.sky
    for row in range(world.distant_count):
        light = world.lights[row]
        if from_camera and light.visible == 0:
            continue
        if ENVIRONMENT_MAP and light.kind == LightKind.ENVIRONMENT:
            radiance, light_pdf = environment_evaluate(world.environment, normal, direction)
            total += radiance * mis_weight(pdf, light_pdf * light.chance)
        elif distant_pdf(light, direction) > 0.0:
            total += disc_radiance(light) * mis_weight(pdf, distant_pdf(light, direction) * light.chance)
    return total
