"""The world coordinate system of a FITS image, by astropy."""

import base64
import io
import itertools
import threading
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError, import_extra
from ...kernels.elementary import sin
from .placement import Placement

#: A box's outline in the world is found from so many places along each axis.
_OUTLINE = 33
#: The flag that astropy documents as WCSHDO_SIP, but does not export.
_WITH_SIP = 0x80000
_PARSING = threading.Lock()


def _sin(degrees: np.ndarray) -> np.ndarray:
    return sin(np.radians(np.abs((degrees - 90) % 360 - 180) - 90))


def _directions(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    radius = _sin(lat + 90)
    return np.column_stack([radius * _sin(lon + 90), radius * _sin(lon), _sin(lat)])


class WorldSystem(Placement):
    """FITS counts its axes from the array's last, so coordinates are reversed on the way."""

    kind = "wcs"

    def __init__(self, fits: str, square_degree: float) -> None:
        """`fits` is a FITS file that holds the system, in base 64: pickling would lose digits."""
        self._fits, self.square_degree, self._threads = (
            fits,
            float(square_degree),
            threading.local(),
        )
        wcs, k = self._wcs.wcs, self._wcs.naxis
        self.units = tuple(str(unit) or None for unit in wcs.cunit)[::-1]
        self.sphere = (k - 1 - wcs.lat, k - 1 - wcs.lng) if self._wcs.has_celestial else None

    @classmethod
    def of(cls, wcs: Any, square_degree: float) -> "WorldSystem":
        library, file = import_extra("astropy.wcs", "fits", "A FITS image"), io.BytesIO()
        wcs.to_fits(relax=library.WCSHDO_all | library.WCSHDO_P17 | _WITH_SIP).writeto(file)
        found = cls(base64.b64encode(file.getvalue()).decode(), square_degree)
        if not found.agrees_with(wcs):
            raise InputError(
                "astropy cannot write this WCS out in full, so it cannot be sent to the workers. "
                "Pass extent (--extent) to sample in pixels, and convert the points with it."
            )
        return found

    def agrees_with(self, wcs: Any) -> bool:
        ours, theirs = (each.all_pix2world(self._probes[:, ::-1], 0) for each in (self._wcs, wcs))
        return np.allclose(ours, theirs, 1e-11, 1e-11, equal_nan=True)

    @property
    def _probes(self) -> np.ndarray:
        near = np.array(list(itertools.product([0, 1, 50, 1000], repeat=len(self.units))), float)
        return np.vstack([near, near + self._wcs.wcs.crpix[::-1]])

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return WorldSystem, (self._fits, self.square_degree)

    @property
    def _wcs(self) -> Any:
        """wcslib writes to its structures as it works, so threads cannot share one."""
        if not hasattr(self._threads, "wcs"):
            fits = import_extra("astropy.io.fits", "fits", "A FITS image")
            with _PARSING, warnings.catch_warnings():
                warnings.simplefilter("ignore")
                hdus = fits.open(io.BytesIO(base64.b64decode(self._fits)))
                self._threads.wcs = import_extra("astropy.wcs", "fits", "FITS").WCS(
                    hdus[0].header, hdus
                )
        return self._threads.wcs

    def to_world(self, own: np.ndarray, spare: np.ndarray | None = None) -> np.ndarray:
        if not len(own):
            return own
        world = self._wcs.all_pix2world(own[:, ::-1], 0)[:, ::-1]
        if self.sphere is not None:
            world[:, self.sphere[1]] %= 360
        return world

    def to_own(self, world: np.ndarray) -> np.ndarray:
        own, known = np.full(world.shape, np.nan), np.isfinite(world).all(axis=1)
        if self.sphere is not None:
            known &= np.abs(world[:, self.sphere[0]]) <= 90
        if not known.any():
            return own
        found = self._wcs.all_world2pix(
            world[known, ::-1], 0, tolerance=1e-8, maxiter=50, quiet=True
        )
        own[known] = found[:, ::-1]
        if self._wcs.has_distortion:  # Far from the image, the iteration may end anywhere.
            back = self._wcs.wcs_world2pix(self.to_world(np.nan_to_num(own))[:, ::-1], 0)
            wanted = self._wcs.wcs_world2pix(np.nan_to_num(world)[:, ::-1], 0)
            own[~(np.abs(back - wanted) < 1e-3).all(axis=1)] = np.nan
        return own

    def _tangents(self, own: np.ndarray, step: float) -> np.ndarray:
        """Return (m, k, k or k + 1): how far a pixel reaches in each direction, on each axis."""

        def places(moved: np.ndarray) -> np.ndarray:
            world = self.to_world(moved)
            if self.sphere is None:
                return world
            on_sphere = np.degrees(_directions(*world.T[list(self.sphere)]))
            return np.hstack([on_sphere, np.delete(world, self.sphere, axis=1)])

        steps = np.eye(own.shape[1]) * step
        return np.stack([places(own + h) - places(own - h) for h in steps], axis=1) / (2 * step)

    def sizes(self, own: np.ndarray) -> np.ndarray:
        sizes, rows = np.zeros(len(own)), np.arange(len(own))
        for step in (0.25, 1e-3):  # The edge of the sky may pass through a pixel.
            tangents, volume = self._tangents(own[rows], step), np.ones(len(rows))
            for d in range(
                own.shape[1]
            ):  # Gram-Schmidt: LAPACK's last bits depend on the processor.
                along, square = tangents[:, d], np.square(tangents[:, d]).sum(axis=1)
                volume *= np.sqrt(square)
                share = (tangents[:, d + 1 :] * along[:, None]).sum(axis=2) / np.where(
                    square, square, 1
                )[:, None]
                tangents[:, d + 1 :] -= share[..., None] * along[:, None]
            sizes[rows], rows = np.nan_to_num(volume), rows[np.isnan(volume)]
        return sizes * (self.square_degree if self.sphere else 1.0)

    def _outline(self, ends: np.ndarray) -> np.ndarray:
        lines = np.meshgrid(
            *(np.linspace(low, high, _OUTLINE) for low, high in ends), indexing="ij"
        )
        return self.to_world(np.stack(lines, axis=-1).reshape(-1, len(ends)))

    def has_edge(self, ends: np.ndarray) -> bool:
        """Return whether some of a (k, 2) box of pixels is nowhere in the world."""
        return bool(np.isnan(self._outline(ends)).any())

    def _bounds(self, ends: np.ndarray) -> np.ndarray:
        world = self._outline(ends)
        box = np.column_stack([np.fmin.reduce(world), np.fmax.reduce(world)])
        if self.sphere is None:
            return box
        (lat, lon), poles = self.sphere, np.repeat(np.nan_to_num(box[None, :, 0]), 2, axis=0)
        poles[:, lat], whole = (-90, 90), np.array([[-90.0, 90], [0, 360]])
        if np.isnan(world).any():
            box[[lat, lon]] = whole
            return np.where(np.isnan(box), [-np.inf, np.inf], box)
        own = self.to_own(poles)
        inside = ((own >= ends[:, 0] - 1) & (own <= ends[:, 1] + 1)).all(axis=1)
        # An edge may bulge between two places, but by less than it bends from one to the next.
        table = world.reshape(*[_OUTLINE] * len(ends), -1)
        bends = [
            np.abs(np.diff(table, 2, axis=d)).reshape(-1, len(box)).max(axis=0)
            for d in range(len(ends))
        ]
        box += np.max(bends, axis=0)[:, None] * [-1, 1]
        box[lat] = np.where(inside, whole[0], np.clip(box[lat], -90, 90))
        box[lon] = whole[1] if inside.any() or box[lon, 0] < 0 or box[lon, 1] > 360 else box[lon]
        return box

    def bounds(self, ends: np.ndarray) -> np.ndarray:
        distinct, which = np.unique(ends, axis=0, return_inverse=True)
        return np.array([self._bounds(each) for each in distinct])[which.ravel()]

    @cached_property
    def signature(self) -> tuple[object, ...]:
        """By where some pixels lie, as another astropy may spell the same system otherwise."""
        places = [f"{x:.10g}" for x in self.to_world(self._probes).flat]
        return self.kind, places, f"{self.square_degree:.9g}"

    def saved(self) -> dict[str, Any]:
        return {"fits": self._fits, "square_degree": self.square_degree}
