"""Lights by kind, and the choice among them. A constant sky is never picked: material samples suit it best."""

from ..cut_outs import opacity_at
from ..lang import BATCHES, Vec3, device, select
from ..layout.shading import Light, LightKind, Slot, Trait
from ..layout.world import World
from ..maths import square
from ..rays import Hit
from ..sampling.warps import stretch
from ..surfaces import Site
from ..textures import slot_value
from ..vectors import Point, between, dot, normalize
from .arrival import DARK, Arrival, Spot, short_of
from .distant import disc_radiance, distant_pdf, distant_sample
from .environment import environment_evaluate, environment_sample
from .point import point_sample, spot_sample
from .rectangle import rectangle_pdf, rectangle_sample
from .sphere import sphere_pdf, sphere_sample
from .tree import Receiver, tree_chance, tree_pick
from .triangle import triangle_pdf, triangle_sample


@device
def mis_weight(pdf: float, other_pdf: float) -> float:
    """Veach's power heuristic. A pdf of 0 stands for a delta, which nothing competes with."""
    return 1.0 / (1.0 + square(min(1e18, other_pdf / pdf))) if pdf > 0.0 else 1.0


@device
def _surface_arrival(world: World, light: Light, spot: Spot) -> Arrival:
    material = world.materials[light.material]
    is_behind = dot(spot.offset, spot.normal) >= 0.0 and (material.traits & Trait.EMITS_BOTH_SIDES) == 0
    if is_behind or not spot.pdf > 0.0:
        return DARK
    site = Site(light.object, light.face, spot.u, spot.v)
    radiance = light.emission * slot_value(world, material, Slot.EMISSION, site)
    if (material.traits & Trait.CUT_OUT) != 0:
        radiance *= opacity_at(world, material, site)
    return Arrival(normalize(spot.offset), short_of(spot, light.slack), radiance, spot.pdf, False)


@device
def light_sample(world: World, light: Light, receiver: Receiver, u: float, v: float) -> Arrival:
    kind = light.kind
    if kind == LightKind.DISTANT:
        return distant_sample(light, u, v)
    if kind == LightKind.ENVIRONMENT:
        return environment_sample(world.environment, receiver.normal, u, v)
    offset = between(receiver.point, Point(light.high, light.low))
    if kind == LightKind.POINT:
        return point_sample(light, offset)
    if kind == LightKind.SPOT:
        return spot_sample(light, offset)
    if kind == LightKind.TRIANGLE:
        spot = triangle_sample(light, offset, u, v)
    elif kind == LightKind.RECTANGLE:
        spot = rectangle_sample(light, offset, u, v)
    else:
        spot = sphere_sample(light, offset, u, v, world.materials[light.material].textured != 0)
    return _surface_arrival(world, light, spot)


@device
def _pick(world: World, receiver: Receiver, pick: float) -> tuple[int, float, float]:
    if pick < world.tree_chance:
        pick = stretch(pick, 0.0, world.tree_chance)
        if world.light_count == world.distant_count + 1:
            return world.distant_count, world.tree_chance, pick
        row, chance, pick = tree_pick(world.light_nodes, receiver, pick)
        return row, chance * world.tree_chance, pick
    row, reached = 0, world.tree_chance + world.lights[0].chance
    while pick >= reached and row + 1 < world.distant_count:
        row += 1
        reached += world.lights[row].chance
    chance = world.lights[row].chance
    return row, chance, stretch(pick, reached - chance, chance)


@device
def sample_any_light(world: World, receiver: Receiver, u: float, v: float, spare: float) -> Arrival:
    """The pdf includes the chance of the pick. The scene has a light.

    `u` both picks a light and samples it, which keeps the two stratified together, unless the pick used up its bits.
    """
    if BATCHES:
        if world.light_count == 1:  # Every lane then reads one row, which is far cheaper than a row each.
            return light_sample(world, world.lights[0], receiver, u, v)
    row, chance, u = _pick(world, receiver, u)
    if not chance > 0.0:
        return DARK
    arrival = light_sample(world, world.lights[row], receiver, select(chance > 2.0**-8, u, spare), v)
    return arrival._replace(pdf=arrival.pdf * chance)


@device
def light_of(world: World, hit: Hit) -> int:
    """The row of the light that a hit is on, or -1 if light sampling leaves it out."""
    shape = world.objects[hit.object]
    first, count = shape.emitters, shape.emitter_count
    if count == 0:
        return -1
    while count > 1:
        half = count >> 1
        if world.emitters[first + half].copy <= hit.copy:
            first += half
        count -= half
    emitter = world.emitters[first]
    return world.face_lights[emitter.lights + (hit.face if shape.faces >= 0 else 0)] if emitter.copy == hit.copy else -1


@device
def surface_light_pdf(world: World, receiver: Receiver, hit: Hit, target: Point) -> float:
    """The density with which `sample_any_light` would have given `target`, the point of an emissive hit."""
    row = light_of(world, hit)
    if row < 0:
        return 0.0
    light, chance = world.lights[row], world.tree_chance
    if world.light_count > world.distant_count + 1:
        chance *= tree_chance(world.light_nodes, receiver, light.slot)
    anchor, offset = between(receiver.point, Point(light.high, light.low)), between(receiver.point, target)
    if light.kind == LightKind.TRIANGLE:
        return chance * triangle_pdf(light, offset)
    if light.kind == LightKind.RECTANGLE:
        return chance * rectangle_pdf(light, anchor, offset)
    return chance * sphere_pdf(light, anchor, offset)


@device
def backdrop(world: World, direction: Vec3, pdf: float, normal: Vec3, from_camera: bool) -> Vec3:
    """What a ray that leaves the scene sees, weighed against light sampling.

    `pdf` is that of its direction, and `normal` that of the `Receiver` which it left.
    """
    total = world.visible_sky if from_camera else world.sky
    for row in range(world.distant_count):
        light = world.lights[row]
        if from_camera and light.visible == 0:
            continue
        if light.kind == LightKind.ENVIRONMENT:
            radiance, light_pdf = environment_evaluate(world.environment, normal, direction)
            total += radiance * mis_weight(pdf, light_pdf * light.chance)
        elif distant_pdf(light, direction) > 0.0:
            total += disc_radiance(light) * mis_weight(pdf, distant_pdf(light, direction) * light.chance)
    return total
