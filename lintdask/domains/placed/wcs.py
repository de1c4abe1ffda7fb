"""The world coordinate system of a FITS image, by astropy."""

import base64
import io
import itertools
import threading
import warnings
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np

from ... import forks
from ...errors import InputError, import_extra
from ...kernels.elementary import sin
from .placement import Placement

#: A box's outline in the world is found from so many places along each axis.
_OUTLINE = 33
#: The flag that astropy documents as WCSHDO_SIP, but does not export.
_WITH_SIP = 0x80000
#: Lets one thread parse at a time. The warning filters that are set meanwhile are the process's.
_PARSING = threading.Lock()
_ALL_LATITUDES = (-90.0, 90.0)
_ALL_LONGITUDES = (0.0, 360.0)


def _sin(degrees: np.ndarray) -> np.ndarray:
    """Return the sine of any angles in degrees."""
    # Our sine takes angles from -90° to 90°, so each is folded to the one there with its sine.
    folded = np.abs((degrees - 90) % 360 - 180) - 90
    return sin(np.radians(folded))


def _directions(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Return the (m, 3) unit vectors of places on a sphere."""
    cos_lat = _sin(lat + 90)
    cos_lon = _sin(lon + 90)
    return np.column_stack([cos_lat * cos_lon, cos_lat * _sin(lon), _sin(lat)])


def _volumes(sides: np.ndarray) -> np.ndarray:
    """Return the volumes of m parallelepipeds, from their (m, k, n) `sides`. It overwrites them."""
    # Gram-Schmidt, written out because LAPACK's last bits depend on the processor. Once the sides
    # are at right angles to each other, the volume is the product of their lengths.
    volumes = np.ones(len(sides))
    for d in range(sides.shape[1]):
        side = sides[:, d]
        square = np.square(side).sum(axis=1)
        volumes *= np.sqrt(square)

        later_sides = sides[:, d + 1 :]
        dot_products = (later_sides * side[:, None]).sum(axis=2)
        shares = dot_products / np.where(square != 0, square, 1)[:, None]
        later_sides -= shares[..., None] * side[:, None]
    return volumes


def _largest_bends(outline: np.ndarray, k: int) -> np.ndarray:
    """Return each coordinate's largest second difference in the outline of a box with `k` axes."""
    coordinates = outline.shape[1]
    lattice = outline.reshape((_OUTLINE,) * k + (coordinates,))
    bends = []
    for d in range(k):
        along_axis = np.abs(np.diff(lattice, 2, axis=d))
        bends.append(along_axis.reshape(-1, coordinates).max(axis=0))
    return np.max(bends, axis=0)


class WorldSystem(Placement):
    """Places the pixels of a FITS image by its WCS.

    FITS counts its axes from the array's last, so coordinates are reversed on the way to and from
    astropy. `fits` is a FITS file that holds the system, in base 64.
    """

    kind = "wcs"

    def __init__(self, fits: str, square_degree: float) -> None:
        self._fits = fits  # Pickling astropy's own object would lose digits.
        self.square_degree = float(square_degree)
        self._threads = threading.local()
        parameters = self._wcs.wcs
        self.units = tuple(str(unit) or None for unit in parameters.cunit)[::-1]
        self.sphere = None
        if self._wcs.has_celestial:
            last = self._wcs.naxis - 1
            self.sphere = (last - parameters.lat, last - parameters.lng)

    @classmethod
    def of(cls, wcs: Any, square_degree: float, header: Any = None) -> "WorldSystem":
        """Return the placement for an astropy WCS, or refuse one that a FITS file cannot hold.

        If astropy does not write it out faithfully, the `header` that it came from may serve.
        """
        library = import_extra("astropy.wcs", "fits", "A FITS image")
        fits = import_extra("astropy.io.fits", "fits", "A FITS image")
        # Every extension of the standard, 17 significant digits, and any SIP distortion.
        in_full = library.WCSHDO_all | library.WCSHDO_P17 | _WITH_SIP
        for hdus in (partial(wcs.to_fits, relax=in_full), partial(fits.PrimaryHDU, header=header)):
            file = io.BytesIO()
            with suppress(ValueError, KeyError, fits.VerifyError):
                hdus().writeto(file, output_verify="silentfix")
                found = cls(base64.b64encode(file.getvalue()).decode(), square_degree)
                if len(found.units) == wcs.naxis and found.agrees_with(wcs):
                    return found
        raise InputError(
            "astropy cannot write this WCS out in full, so it cannot be sent to the workers. "
            "Pass extent (--extent) to sample in pixels, and convert the points with it."
        )

    def agrees_with(self, wcs: Any) -> bool:
        """Return whether an astropy WCS puts the probes where this placement does."""
        pixels = self._probes[:, ::-1]
        ours = self._wcs.all_pix2world(pixels, 0)
        theirs = wcs.all_pix2world(pixels, 0)
        return np.allclose(ours, theirs, rtol=1e-11, atol=1e-11, equal_nan=True)

    @property
    def _probes(self) -> np.ndarray:
        """Pixels at which systems are compared: from the first one, and from the reference one."""
        # The signature holds their places, so other probes would change stored digests.
        offsets = np.array(list(itertools.product([0, 1, 50, 1000], repeat=len(self.units))), float)
        return np.vstack([offsets, offsets + self._wcs.wcs.crpix[::-1]])

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # A `threading.local` cannot be pickled.
        return WorldSystem, (self._fits, self.square_degree)

    @property
    def _wcs(self) -> Any:
        """This thread's astropy WCS."""
        # wcslib writes to its structures as it works, so threads cannot share one.
        if not hasattr(self._threads, "wcs"):
            fits = import_extra("astropy.io.fits", "fits", "A FITS image")
            with forks.undisturbed(), _PARSING, warnings.catch_warnings():
                warnings.simplefilter("ignore")
                hdus = fits.open(io.BytesIO(base64.b64decode(self._fits)))
                library = import_extra("astropy.wcs", "fits", "FITS")
                self._threads.wcs = library.WCS(hdus[0].header, hdus)
        return self._threads.wcs

    def to_world(self, own: np.ndarray, spare: np.ndarray | None = None) -> np.ndarray:
        if not len(own):
            return own
        # The 0 tells astropy that pixels count from zero, and not from one as in FITS.
        world = self._wcs.all_pix2world(own[:, ::-1], 0)[:, ::-1]
        if self.sphere is not None:
            _, lon = self.sphere
            world[:, lon] %= 360
        return world

    def to_own(self, world: np.ndarray) -> np.ndarray:
        known = np.isfinite(world).all(axis=1)
        if self.sphere is not None:
            lat, _ = self.sphere
            known &= np.abs(world[:, lat]) <= 90
        own = np.full(world.shape, np.nan)
        if not known.any():
            return own
        # astropy undoes a distortion by iterating. Unless quiet, it raises if one point diverges.
        found = self._wcs.all_world2pix(
            world[known, ::-1], 0, tolerance=1e-8, maxiter=50, quiet=True
        )
        own[known] = found[:, ::-1]
        if self._wcs.has_distortion:  # Far from the image, the iteration may end anywhere.
            own[~self._leads_back(own, world)] = np.nan
        return own

    def _leads_back(self, own: np.ndarray, world: np.ndarray) -> np.ndarray:
        """Return which of the places `own` lie at `world`, to a thousandth of a pixel."""
        reached = self.to_world(np.nan_to_num(own))
        # Both are taken to pixels without the distortion, which needs no iteration.
        reached_pixels = self._wcs.wcs_world2pix(reached[:, ::-1], 0)
        wanted_pixels = self._wcs.wcs_world2pix(np.nan_to_num(world)[:, ::-1], 0)
        return (np.abs(reached_pixels - wanted_pixels) < 1e-3).all(axis=1)

    def _to_cartesian(self, own: np.ndarray) -> np.ndarray:
        """As `to_world`, but with a 3-D vector in place of any latitude and longitude."""
        world = self.to_world(own)
        if self.sphere is None:
            return world
        # A vector has no jump at 360° and no pole. At a radius of 180 / π, a degree has length 1.
        lat, lon = self.sphere
        on_sphere = np.degrees(_directions(world[:, lat], world[:, lon]))
        return np.hstack([on_sphere, np.delete(world, self.sphere, axis=1)])

    def _tangents(self, own: np.ndarray, step: float) -> np.ndarray:
        """Return the sides of the pixel at each place: a Cartesian vector for each of its axes.

        They are central differences over `step` pixels either way.
        """
        differences = [
            self._to_cartesian(own + move) - self._to_cartesian(own - move)
            for move in np.eye(own.shape[1]) * step
        ]
        return np.stack(differences, axis=1) / (2 * step)

    def _sizes(self, own: np.ndarray, steps: tuple[float, ...]) -> np.ndarray:
        sizes = np.zeros(len(own))
        rows = np.arange(len(own))
        # A step across the edge of the sky gives NaN. Such a place is tried again with the next
        # step, and has no size if all of them fail.
        for step in steps:
            volumes = _volumes(self._tangents(own[rows], step))
            sizes[rows] = np.nan_to_num(volumes)
            rows = rows[np.isnan(volumes)]
        return sizes * (self.square_degree if self.sphere else 1.0)

    def sizes(self, own: np.ndarray) -> np.ndarray:
        # A long step keeps its digits, however small the pixels are.
        return self._sizes(own, (0.25, 1e-3))

    def close_sizes(self, own: np.ndarray) -> np.ndarray:
        return self._sizes(own, (1e-3, 1e-7))

    def _outline(self, ends: np.ndarray) -> np.ndarray:
        """Return the world's coordinates of an even lattice that fills a (k, 2) box of pixels."""
        lines = [np.linspace(low, high, _OUTLINE) for low, high in ends]
        lattice = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
        return self.to_world(lattice.reshape(-1, len(ends)))

    def has_edge(self, ends: np.ndarray) -> bool:
        return bool(np.isnan(self._outline(ends)).any())

    def _holds_poles(self, ends: np.ndarray, box: np.ndarray, lat: int) -> np.ndarray:
        """Return whether the south and the north pole lie within a pixel of the box `ends`.

        `box` holds it in the world, and gives the poles their other coordinates.
        """
        corner = np.nan_to_num(box[:, 0])
        poles = np.array([corner, corner])
        poles[:, lat] = _ALL_LATITUDES
        own = self.to_own(poles)
        return ((own >= ends[:, 0] - 1) & (own <= ends[:, 1] + 1)).all(axis=1)

    def _bounds(self, ends: np.ndarray) -> np.ndarray:
        """Return a (k, 2) box in the world that holds one box of pixels."""
        outline = self._outline(ends)
        # fmin and fmax pass over NaN.
        box = np.column_stack([np.fmin.reduce(outline), np.fmax.reduce(outline)])
        if self.sphere is None:
            return box
        lat, lon = self.sphere
        if np.isnan(outline).any():
            # The edge of the sky lies between two places of the outline, at unknown coordinates.
            box[lat] = _ALL_LATITUDES
            box[lon] = _ALL_LONGITUDES
            return np.where(np.isnan(box), [-np.inf, np.inf], box)

        holds_pole = self._holds_poles(ends, box, lat)
        # An edge may bulge between two places, but by less than it bends from one to the next.
        box += _largest_bends(outline, len(ends))[:, None] * [-1, 1]
        box[lat] = np.where(holds_pole, _ALL_LATITUDES, np.clip(box[lat], -90, 90))
        wraps = box[lon, 0] < 0 or box[lon, 1] > 360
        if holds_pole.any() or wraps:
            box[lon] = _ALL_LONGITUDES
        return box

    def bounds(self, ends: np.ndarray) -> np.ndarray:
        distinct, which = np.unique(ends, axis=0, return_inverse=True)
        boxes = np.array([self._bounds(each) for each in distinct])
        return boxes[which.ravel()]

    @cached_property
    def signature(self) -> tuple[object, ...]:
        # It goes by where some pixels lie, as another astropy may spell the same system otherwise.
        places = [f"{x:.10g}" for x in self.to_world(self._probes).flat]
        return self.kind, places, f"{self.square_degree:.9g}"

    def saved(self) -> dict[str, Any]:
        return {"fits": self._fits, "square_degree": self.square_degree}
