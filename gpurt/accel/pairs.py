"""Two triangles that share an edge, stored as the four corners of a `TrianglePair`."""

from ..kernels.lang import INF, Vec3, device, maximum, minimum, select
from ..kernels.layout.geometry import Face, TrianglePair
from ..kernels.vectors import ONE
from .triangles import Source, corners_of, padding

NO_TURNS = -1
NAN = float("nan")


@device
def _turned(face: Face, turn: int) -> tuple[int, int, int]:
    a, b, c = face.a, face.b, face.c
    return select(turn == 0, (a, b, c), select(turn == 1, (b, c, a), (c, a, b)))


@device
def pair_turns(source: Source, first: int, second: int) -> int:
    """`TrianglePair.turns` for two items, or `NO_TURNS` unless they run along one edge in opposite directions.

    The edge must have the same vertex indices in both, so that it stays shared when the vertices move.
    """
    if source.merged != 0 and source.owners[first] != source.owners[second]:
        return NO_TURNS
    for turn in range(3):
        _, start, end = _turned(source.faces[source.first_face + first], turn)
        for other_turn in range(3):
            _, other_start, other_end = _turned(source.faces[source.first_face + second], other_turn)
            if start == other_end and end == other_start and first != second:
                return turn | other_turn << 2
    return NO_TURNS


@device
def can_share_leaf(source: Source, first: int, second: int) -> bool:
    """Two references to one triangle can too. The leaf then lists it once."""
    return first == second or pair_turns(source, first, second) != NO_TURNS


@device
def _turned_corners(source: Source, owner: int, face: int, turn: int) -> tuple[Vec3, Vec3, Vec3]:
    a, b, c = corners_of(source, owner, face)
    return select(turn == 0, (a, b, c), select(turn == 1, (b, c, a), (c, a, b)))


@device
def fill_pair(source: Source, pair: TrianglePair) -> tuple[Vec3, Vec3]:
    """Writes the corners of the faces that the pair names, and returns their padded bounds."""
    if pair.first_face < 0:
        pair.x.xyz, pair.y.xyz, pair.z.xyz = ONE * NAN, ONE * NAN, ONE * NAN
        pair.x.w, pair.y.w, pair.z.w = NAN, NAN, NAN
        return ONE * INF, ONE * -INF
    apex, one, two = _turned_corners(source, pair.object, pair.first_face, pair.turns & 3)
    other = apex
    if pair.second_face >= 0:
        other, _, _ = _turned_corners(source, pair.object, pair.second_face, pair.turns >> 2)
    pair.x.xyz, pair.x.w = Vec3(apex.x, one.x, two.x), other.x
    pair.y.xyz, pair.y.w = Vec3(apex.y, one.y, two.y), other.y
    pair.z.xyz, pair.z.w = Vec3(apex.z, one.z, two.z), other.z
    lower, upper = minimum(minimum(apex, other), minimum(one, two)), maximum(maximum(apex, other), maximum(one, two))
    return lower - padding(lower, upper), upper + padding(lower, upper)
