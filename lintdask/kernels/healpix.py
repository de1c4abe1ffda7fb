"""Points within HEALPix pixels, after Górski et al. 2005, ApJ 622, 759.

In the HEALPix projection, which keeps areas, every pixel is the same diamond. Its centre lies on a
ring, counted from the north pole, and so many half-pixels `east` along it.

The sphere has 12 faces of nside × nside pixels, in three rows of four. The rings less than nside
from a pole make its *cap*, in which ring i has 4i pixels. Every other ring has 4 nside.
"""

import math

import numpy as np

from .elementary import asin
from .jit import inline, kernel

#: Runs of 2, 4, 8, 16 and 32 bits, with gaps as long as themselves.
_MASKS = (
    0x3333333333333333,
    0x0F0F0F0F0F0F0F0F,
    0x00FF00FF00FF00FF,
    0x0000FFFF0000FFFF,
    0xFFFFFFFF,
)


@inline
def _even_bits(number: int) -> int:
    """Return the number that the bits 0, 2, 4 and so on of `number` make."""
    number &= 0x5555555555555555
    # Each round closes every other gap between the runs of bits.
    for i in range(len(_MASKS)):
        number = (number | (number >> (1 << i))) & _MASKS[i]
    return number


@inline
def _ring_of(pixel: int) -> int:
    """Return the ring of a pixel in the northern cap, where ring i starts at 2i(i - 1)."""
    ring = int((1.0 + math.sqrt(1.0 + 2.0 * pixel)) / 2.0)
    # The root is rounded, so the ring may be one too high or too low.
    ring -= 2 * ring * (ring - 1) > pixel
    return ring + (2 * ring * (ring + 1) <= pixel)


@kernel
def nested_centres(pixels: np.ndarray, levels: np.ndarray, out: np.ndarray) -> None:
    """Write the ring, the half-pixels east and the nside of nested pixels to `out` (3, m)."""
    for i in range(len(pixels)):
        # A nested number is the face, followed by the bits of x and y in turn. They count pixels
        # from the face's southern corner, to the north-east and to the north-west.
        nside = 1 << levels[i]
        face = pixels[i] >> (2 * levels[i])
        within = pixels[i] & (nside * nside - 1)
        x = _even_bits(within)
        y = _even_bits(within >> 1)

        # The faces around the poles lie half a face east of those in row 1, on the equator.
        row = face >> 2
        face_east = 2 * (face & 3) + (row != 1)
        out[0, i] = (row + 2) * nside - x - y - 1
        out[1, i] = face_east * nside + x - y
        out[2, i] = nside


@kernel
def ring_centres(pixels: np.ndarray, nside: int, out: np.ndarray) -> None:
    """Write what `nested_centres` does, for pixels in ring order and any whole `nside`."""
    cap = 2 * nside * (nside - 1)
    total = 12 * nside * nside
    for i in range(len(pixels)):
        if cap <= pixels[i] < total - cap:
            below, along = divmod(pixels[i] - cap, 4 * nside)
            ring = nside + below
            # Every other ring is shifted by half a pixel.
            east = 2 * along + 1 - (below & 1)
        else:
            # The southern cap mirrors the northern. A ring's `size` is its number from the
            # nearer pole, and also how many pixels it has in each quarter of the sphere.
            south = pixels[i] >= cap
            size = _ring_of(total - 1 - pixels[i] if south else pixels[i])
            first = total - 2 * size * (size + 1) if south else 2 * size * (size - 1)
            quarter, along = divmod(pixels[i] - first, size)
            ring = 4 * nside - size if south else size
            # In the projection, those pixels are centred on the middle of their quarter.
            east = (2 * quarter + 1) * nside + 2 * along + 1 - size
        out[0, i] = ring
        out[1, i] = east
        out[2, i] = nside


@kernel
def to_sphere(centres: np.ndarray, dx: np.ndarray, dy: np.ndarray, out: np.ndarray) -> None:
    """Write the latitudes and longitudes (2, m), in degrees, of places in pixels.

    `centres` (3, m) is as `nested_centres` writes it. `dx` and `dy` (m,) run from 0 to 1, along the
    two sides that meet at a pixel's southern corner.
    """
    for i in range(len(dx)):
        ring = centres[0, i]
        east = centres[1, i]
        nside = centres[2, i]
        # Rounding must not take a point out of its pixel.
        margin = nside * 2.0**-44
        x = min(max(dx[i], margin), 1.0 - margin)
        y = min(max(dy[i], margin), 1.0 - margin)

        # The distances from the two poles, in units of nside rings.
        down = 1.0 - x - y
        north = (ring + down) / nside
        south = (4.0 * nside - ring - down) / nside
        from_pole = min(north, south)

        # In a cap this is the sine of half the angle from the pole, and elsewhere of the latitude.
        in_cap = from_pole < 1.0
        sine = from_pole / math.sqrt(6.0) if in_cap else (south - north) / 3.0
        angle = asin(sine) * (180.0 / math.pi)
        out[0, i] = math.copysign(90.0 - 2.0 * angle, south - north) if in_cap else angle

        # Longitudes are in eighths of a turn. In a cap, the projection narrows each quarter of the
        # sphere toward its middle meridian, in proportion to the distance from the pole.
        middle = 2.0 * np.floor(east / (2.0 * nside)) + 1.0
        from_middle = east - middle * nside + (x - y)
        eighths = middle + from_middle / (nside * min(from_pole, 1.0))
        out[1, i] = 45.0 * (eighths + 8.0 if eighths < 0.0 else eighths)
