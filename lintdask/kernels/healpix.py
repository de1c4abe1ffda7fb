"""Points within HEALPix pixels, after Górski et al. 2005, ApJ 622, 759.

In the HEALPix projection, which keeps areas, every pixel is the same diamond. Its centre lies on a
ring, counted from the north pole, and so many half-pixels `east` along it.
"""

import math

import numpy as np

from .elementary import asin
from .jit import inline, kernel

_MASKS = (
    0x3333333333333333,
    0x0F0F0F0F0F0F0F0F,
    0x00FF00FF00FF00FF,
    0x0000FFFF0000FFFF,
    0xFFFFFFFF,
)


@inline
def _even_bits(number: int) -> int:
    number &= 0x5555555555555555
    for i in range(len(_MASKS)):
        number = (number | (number >> (1 << i))) & _MASKS[i]
    return number


@inline
def _ring_of(pixel: int) -> int:
    """The ring of a pixel in the northern cap, where ring i starts at 2i(i - 1)."""
    ring = int((1.0 + math.sqrt(1.0 + 2.0 * pixel)) / 2.0)
    ring -= 2 * ring * (ring - 1) > pixel
    return ring + (2 * ring * (ring + 1) <= pixel)


@kernel
def nested_centres(pixels: np.ndarray, levels: np.ndarray, out: np.ndarray) -> None:
    """Write the ring, the half-pixels east and the nside of nested pixels to `out` (3, m)."""
    for i in range(len(pixels)):
        nside, face = 1 << levels[i], pixels[i] >> (2 * levels[i])
        within = pixels[i] & (nside * nside - 1)
        x, y, row = _even_bits(within), _even_bits(within >> 1), face >> 2
        out[0, i] = (row + 2) * nside - x - y - 1
        out[1, i], out[2, i] = (2 * (face & 3) + (row != 1)) * nside + x - y, nside


@kernel
def ring_centres(pixels: np.ndarray, nside: int, out: np.ndarray) -> None:
    """As `nested_centres`, for the ring order, in which nside need be no power of two."""
    cap, total = 2 * nside * (nside - 1), 12 * nside * nside
    for i in range(len(pixels)):
        if cap <= pixels[i] < total - cap:
            below, along = divmod(pixels[i] - cap, 4 * nside)
            ring, east = nside + below, 2 * along + 1 - (below & 1)
        else:
            south = pixels[i] >= cap
            size = _ring_of(total - 1 - pixels[i] if south else pixels[i])
            first = total - 2 * size * (size + 1) if south else 2 * size * (size - 1)
            quarter, along = divmod(pixels[i] - first, size)
            ring = 4 * nside - size if south else size
            east = (2 * quarter + 1) * nside + 2 * along + 1 - size
        out[0, i], out[1, i], out[2, i] = ring, east, nside


@kernel
def to_sphere(centres: np.ndarray, dx: np.ndarray, dy: np.ndarray, out: np.ndarray) -> None:
    """Write the latitudes and longitudes (2, m), in degrees, of places from 0 to 1 in pixels."""
    for i in range(len(dx)):
        ring, east, nside = centres[0, i], centres[1, i], centres[2, i]
        # Rounding must not take a point out of its pixel.
        margin = nside * 2.0**-44
        x, y = min(max(dx[i], margin), 1.0 - margin), min(max(dy[i], margin), 1.0 - margin)
        down = 1.0 - x - y
        north, south = (ring + down) / nside, (4.0 * nside - ring - down) / nside
        width = min(north, south)
        angle = asin(width / math.sqrt(6.0) if width < 1.0 else (south - north) / 3.0)
        angle *= 180.0 / math.pi
        out[0, i] = math.copysign(90.0 - 2.0 * angle, south - north) if width < 1.0 else angle
        middle = 2.0 * np.floor(east / (2.0 * nside)) + 1.0
        eighths = middle + (east - middle * nside + (x - y)) / (nside * min(width, 1.0))
        out[1, i] = 45.0 * (eighths + 8.0 if eighths < 0.0 else eighths)
