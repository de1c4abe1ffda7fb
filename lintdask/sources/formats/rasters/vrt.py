"""The text of a VRT: which tiles it names, and the part of it that one window needs.

GDAL parses all of a VRT each time that it opens one. With a window for every few tiles, the work
would grow as the square of their number.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.sax.saxutils import escape

import numpy as np

from ....ground.layout import Region
from .sheets import LARGE_STRIP, Unit, largest

#: Left, top, right and bottom, in the mosaic's pixels.
_Box = tuple[float, float, float, float]
EVERYWHERE = (-math.inf, -math.inf, math.inf, math.inf)
#: Stands for the sources of a band while the rest is turned into text.
_PLACEHOLDER = "LintdaskSources"


class Mention(NamedTuple):
    """One place where a VRT names a file."""

    name: str
    #: Whether the name starts in the VRT's folder.
    relative: bool
    #: Whether the file is bare numbers, and no raster.
    raw: bool
    #: Whether its pixels are just copied, so that its mask, nodata and overviews play no part.
    copied: bool


#: Returns the path of a file, and a relative name for the VRT to use if its own will not do.
Resolve = Callable[[Mention], tuple[str, str | None]]


def meeting(boxes: np.ndarray, window: Region | None) -> np.ndarray:
    """Return the indices of those (m, 4) boxes that meet a window, or else of all."""
    if window is None:
        return np.arange(len(boxes))
    rows, columns = window
    left, top, right, bottom = boxes.T
    across = (left < columns.stop) & (right > columns.start)
    down = (top < rows.stop) & (bottom > rows.start)
    return np.flatnonzero(across & down)


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2].lower()  # GDAL minds neither namespaces nor case.


def _child(element: Element, tag: str) -> Element | None:
    return next((child for child in element if _tag(child) == tag), None)


def _value(element: Element, name: str, default: str = "") -> str:
    """Return the attribute, or else the text of the child, with a name in lower case."""
    for key, value in element.attrib.items():
        if key.lower() == name:
            return value
    child = _child(element, name)
    return default if child is None else (child.text or "").strip()


def _rectangle(source: Element, tag: str) -> list[float] | None:
    """Return the left, top, width and height of a source's rectangle, if it has a proper one."""
    rectangle = _child(source, tag)
    if rectangle is None:
        return None
    try:
        numbers = [float(_value(rectangle, name)) for name in ("xoff", "yoff", "xsize", "ysize")]
    except ValueError:
        return None
    return numbers if all(map(math.isfinite, numbers)) and min(numbers[2:]) > 0 else None


def _box(source: Element) -> _Box:
    """Return where a source lies in the mosaic."""
    rectangle = _rectangle(source, "dstrect")
    if rectangle is None:
        return EVERYWHERE
    left, top, width, height = rectangle
    # GDAL rounds a rectangle that ends within a pixel.
    return math.floor(left), math.floor(top), math.ceil(left + width), math.ceil(top + height)


def _is_copied(source: Element) -> bool:
    if _tag(source) not in ("simplesource", "complexsource"):
        return False
    if _value(source, "usemaskband") or "mask" in _value(source, "sourceband").lower():
        return False
    taken = _rectangle(source, "srcrect")
    placed = _rectangle(source, "dstrect")
    if taken is None or placed is None:
        return taken == placed
    return np.allclose(taken[2:], placed[2:], rtol=0, atol=1e-3)


def _stretch(source: Element) -> tuple[float, float]:
    """Return how many of the mosaic's rows and columns one pixel of a source covers."""
    taken = _rectangle(source, "srcrect")
    placed = _rectangle(source, "dstrect")
    if taken is None or placed is None:
        return 1.0, 1.0
    return placed[3] / taken[3], placed[2] / taken[2]


def _averages(element: Element) -> bool:
    """Return whether an element is a source that is stretched by averaging, or the like."""
    if not _tag(element).endswith("source"):
        return False
    resampling = _value(element, "resampling").lower()
    averages = _tag(element) == "averagedsource" or resampling.startswith(("aver", "mode", "rms"))
    return averages and _stretch(element) != (1, 1)


def _resolved(holder: Element, resolve: Resolve) -> Iterator[str]:
    """Yield the path of each file that is named below `holder`, and put in any new names."""
    for parent in holder.iter():
        for element in parent:
            if _tag(element) not in ("sourcefilename", "sourcedataset") or not element.text:
                continue
            raw = _value(parent, "subclass").lower() == "vrtrawrasterband"
            said = _value(element, "relativetovrt", "1" if raw else "0")
            relative = said.lower() not in ("0", "false", "no", "off")
            path, new_name = resolve(Mention(element.text, relative, raw, _is_copied(parent)))
            if new_name is not None:
                element.text = new_name
                element.attrib = {
                    key: value for key, value in element.items() if key.lower() != "relativetovrt"
                }
                element.set("relativeToVRT", "1")
            yield path


def _painted_bands(root: Element) -> Iterator[Element]:
    """Yield the bands and masks on which the sources are painted one by one."""
    for child in root:
        if _tag(child) == "vrtrasterband":
            if _value(child, "subclass").lower() in ("", "vrtsourcedrasterband"):
                yield child
            yield from _painted_bands(child)
        elif _tag(child) == "maskband":
            yield from _painted_bands(child)


def _as_text(element: Element) -> bytes:
    return ElementTree.tostring(element, encoding="unicode").encode()


def one_pixel_of(names: list[str]) -> str:
    """Return a VRT of one pixel, for which GDAL has to open the rasters of these names."""
    source = "<SimpleSource><SourceFilename>{}</SourceFilename></SimpleSource>"
    sources = "".join(source.format(escape(name)) for name in names)
    band = f"<VRTRasterBand>{sources}</VRTRasterBand>"
    return f'<VRTDataset rasterXSize="1" rasterYSize="1">{band}</VRTDataset>'


class _Source(NamedTuple):
    #: The gap in the frame in which it belongs.
    gap: int
    text: bytes
    tiles: list[str]
    stretch: tuple[float, float]


class Vrt:
    """A VRT, as its sources and the frame around them."""

    def __init__(self, text: bytes, resolve: Resolve) -> None:
        """Raises `ElementTree.ParseError` for a text that is not strictly XML."""
        root = ElementTree.fromstring(text)
        #: Whether it may name files in ways that are not looked for here.
        self.hides_files = _value(root, "subclass").lower() == "vrtprocesseddataset"
        #: Whether GDAL works out its pixels a little otherwise for each window, as if it is warped.
        self.depends_on_window = bool(_value(root, "subclass")) or any(map(_averages, root.iter()))
        self._sources: list[_Source] = []
        boxes = []
        for gap, band in enumerate(list(_painted_bands(root))):
            others = []
            for child in band:
                if _tag(child).endswith("source"):
                    tiles = list(_resolved(child, resolve))
                    self._sources.append(_Source(gap, _as_text(child), tiles, _stretch(child)))
                    boxes.append(_box(child))
                else:
                    others.append(child)
            band[:] = [Element(_PLACEHOLDER), *others]
        self.boxes = np.array(boxes, float).reshape(-1, 4)
        #: The files that any window may need, such as the one that is warped.
        self._everywhere = list(_resolved(root, resolve))
        self._frame = _as_text(root).split(_as_text(Element(_PLACEHOLDER)))

    def __len__(self) -> int:
        """Return the number of its sources."""
        return len(self._sources)

    def _meeting(self, window: Region | None) -> list[_Source]:
        return [self._sources[i] for i in meeting(self.boxes, window)]

    def tiles(self, window: Region | None = None) -> list[str]:
        """Return the paths of the files that a window needs, or else of all."""
        of_sources = [tile for source in self._meeting(window) for tile in source.tiles]
        return list(dict.fromkeys(of_sources + self._everywhere))

    def large_tiles(self) -> list[str]:
        """Return the paths of the tiles that have room for a huge block."""
        left, top, right, bottom = self.boxes.T
        large = np.flatnonzero((right - left) * (bottom - top) > LARGE_STRIP)
        return list(dict.fromkeys(tile for i in large for tile in self._sources[i].tiles))

    def unit(self, units: Mapping[str, Unit]) -> Unit | None:
        """Return the largest of its tiles' `units`, in its own pixels."""
        found = []
        for source, (left, top, right, bottom) in zip(self._sources, self.boxes.tolist()):
            for unit in filter(None, map(units.get, source.tiles)):
                rows = min(unit.rows * source.stretch[0], bottom - top)
                columns = min(unit.columns * source.stretch[1], right - left)
                found.append(unit._replace(rows=rows, columns=columns))
        found += filter(None, map(units.get, self._everywhere))
        return largest(found)

    def text(self, window: Region | None = None) -> bytes:
        """Return the VRT without the sources that lie outside a window."""
        pieces = [[piece] for piece in self._frame]
        for source in self._meeting(window):
            pieces[source.gap].append(source.text)
        return b"".join(text for piece in pieces for text in piece)

    def seam(self, height: int, width: int) -> Region:
        """Return a small window around a corner of a source, where it meets its neighbours."""
        left, top, _, _ = self.boxes[len(self) // 2]
        spans = []
        for corner, size in ((top, height), (left, width)):
            middle = int(np.clip(corner, 0, size - 1))
            spans.append(slice(max(middle - 8, 0), min(middle + 8, size)))
        return tuple(spans)
