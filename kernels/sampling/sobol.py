"""Owen-scrambled Sobol points: a pure function of (seed, pixel, sample index, dimension).

Each pair of dimensions is the first two of Sobol's, with its own scramble and its own order of samples (Burley,
"Practical Hash-based Owen Scrambling"). Any aligned run of 2^k samples is stratified in every pair.
"""

from typing import NamedTuple

from ..lang import U32, device, real, reverse_bits


class Sampler(NamedTuple):
    key: U32
    reversed_index: U32


@device
def hash_bits(x: U32) -> U32:
    """An invertible integer hash, with the constants of Wellons's "lowbias32"."""
    x = (x ^ (x >> 16)) * U32(0x7FEB352D)
    x = (x ^ (x >> 15)) * U32(0x846CA68B)
    return x ^ (x >> 16)


@device
def hash_pair(key: U32, value: U32) -> U32:
    return hash_bits(key + value * U32(0x9E3779B9) + U32(0x632BE5AB))


@device
def to_unit(bits: U32) -> float:
    """In [0, 1)."""
    return real(int(bits >> 8)) * 2.0**-24


@device
def _scramble(x: U32, key: U32) -> U32:
    """Each bit is flipped by a function of those below it: Owen's scramble, on reversed bits (Vegdahl's constants)."""
    x ^= x * U32(0x3D20ADEA)
    x = (x + key) * ((key >> 16) | 1)
    x ^= x * U32(0x05526C56)
    return x ^ (x * U32(0x53A22864))


@device
def _pascal(x: U32) -> U32:
    """Sobol's second dimension, with its bits reversed: the index times Pascal's triangle modulo 2."""
    x ^= (x >> 1) & U32(0x55555555)
    x ^= (x >> 2) & U32(0x33333333)
    x ^= (x >> 4) & U32(0x0F0F0F0F)
    x ^= (x >> 8) & U32(0x00FF00FF)
    return x ^ (x >> 16)


@device
def sampler_of(seed: U32, pixel: int, sample: int) -> Sampler:
    return Sampler(hash_pair(hash_bits(seed), U32(pixel)), reverse_bits(U32(sample)))


@device
def sample_pair(sampler: Sampler, dimension: int) -> tuple[float, float]:
    """A stratified 2D sample. `dimension` counts pairs of numbers."""
    key = hash_pair(sampler.key, U32(dimension))
    index = reverse_bits(_scramble(sampler.reversed_index, key))
    first = _scramble(index, key * U32(0x2C1B3C6D) + (key >> 15))
    second = _scramble(_pascal(index), key * U32(0x297A2D39) + (key >> 13))
    return to_unit(reverse_bits(first)), to_unit(reverse_bits(second))


@device
def random_bits(sampler: Sampler, dimension: int) -> U32:
    """Unstratified random bits. Their dimensions are numbered separately from those of `sample_pair`."""
    return hash_pair(hash_bits(sampler.key ^ sampler.reversed_index), U32(dimension))
