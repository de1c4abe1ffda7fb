"""The mass index: chunk summaries that outlive a process.

An entry's key says what was summarised (source, region, axes and rules), and its stamp what the
stored objects were like. So one file serves many selections, and a store that grows.
"""

import json
import zlib

import numpy as np

from ..domains.base import Domain
from ..errors import InputError, TargetError
from ..ground.digests import digest, folded
from ..ground.values import SUMMARY
from ..progress import log
from ..runtime.versions import ALGORITHM
from ..storage.folder import Folder
from ..storage.locations import Location

FORMAT = 1
MAGIC = b"lintdask mass index\n"
#: A summary without a fault keeps its count `outside` in the field `fault`.
_STORED = [field for field in SUMMARY.descr if field[0] != "outside"]
ENTRY = np.dtype([("key", "<u8"), ("stamp", "<u8"), ("summary", _STORED)])


def _packed(rows: np.ndarray) -> np.ndarray:
    """Return `SUMMARY` rows as they are stored."""
    stored = rows[[name for name, *_ in _STORED]].astype(_STORED)
    stored["fault"] = np.where(rows["fault_at"] < 0, rows["outside"], rows["fault"])
    return stored


def _unpacked(stored: np.ndarray) -> np.ndarray:
    rows = np.zeros(len(stored), SUMMARY)
    faulty = stored["fault_at"] >= 0
    for name, *_ in _STORED:
        rows[name] = stored[name]
    rows["outside"] = np.where(faulty, 0, stored["fault"])
    rows["fault"] = np.where(faulty, stored["fault"], 0)
    return rows


def _keys(domain: Domain) -> np.ndarray:
    """Return for each chunk a digest of its source, its place there, and how it is read."""
    readers = [reader.identity for reader, _ in domain.inputs]
    keys = np.array([digest(ALGORITHM, readers, *domain.rules.additions)], np.uint64)
    for d, cuts in enumerate(domain.inputs[0][1].cuts):
        codes = np.array([digest((d, start)) for start in cuts[:-1].tolist()], np.uint64)
        keys = np.add.outer(folded(keys), codes)
    return keys.ravel() ^ domain.geometry()


class MassIndex:
    """One index file."""

    def __init__(self, location: Location) -> None:
        if location.parent is None:
            raise InputError(f"the index {location} must be the path of a file.")
        self.location = location
        self._folder = Folder(location.parent)

    def entries(self) -> np.ndarray:
        """Return the stored entries in the order of their keys."""
        is_folder = self._folder.is_folder(self.location.name)
        data = b"" if is_folder else self._folder.get(self.location.name) or b""
        # A file that ends within the first line is an index that was cut short.
        if is_folder or not data.startswith(MAGIC[: len(data)]):
            raise TargetError(
                f"{self.location} exists and is not a mass index. Give the index another path."
            )
        if not data:
            return np.empty(0, ENTRY)
        line, _, body = data[len(MAGIC) :].partition(b"\n")
        try:
            header = dict(json.loads(line))
        except (ValueError, TypeError):
            header = {}
        if header.get("format", FORMAT) != FORMAT:
            raise InputError(
                f"{self.location} is a mass index of format {header['format']}, but this lintdask "
                f"reads format {FORMAT}. Upgrade lintdask, or give the index another path."
            )
        if header.get("crc32") != zlib.crc32(body):
            log.warning("The mass index %s is damaged, and is being rebuilt.", self.location)
            return np.empty(0, ENTRY)
        return np.frombuffer(body, ENTRY)

    def recall(self, domain: Domain, stamps: np.ndarray | None, rows: np.ndarray) -> np.ndarray:
        """Copy into `rows` the summaries that still hold, and return which those are."""
        if stamps is None or not domain.indexable:
            raise InputError(
                f"an index needs a stored grid whose files can be listed, which {domain.label} is "
                "not. Leave the index out, or save the grid with to_zarr and open that."
            )
        entries = self.entries()
        if not len(entries):
            return np.zeros(len(rows), bool)
        keys = _keys(domain)
        found = entries[np.minimum(entries["key"].searchsorted(keys), len(entries) - 1)]
        current = (found["key"] == keys) & (found["stamp"] == stamps)
        summaries = _unpacked(found["summary"])
        # A packed zero may be on record as a negative value.
        current &= (summaries["fault_at"] < 0) | domain.rules.forbids(summaries["fault"])
        rows[current] = summaries[current]
        return current

    def remember(self, domain: Domain, stamps: np.ndarray, rows: np.ndarray) -> None:
        """Store `rows`, keeping the entries of other selections and grids."""
        new = np.empty(len(rows), ENTRY)
        new["key"] = _keys(domain)
        new["stamp"] = stamps
        new["summary"] = _packed(rows)
        merged = np.concatenate([new, self.entries()])
        _, firsts = np.unique(merged["key"], return_index=True)  # So a new entry replaces an old.
        body = merged[firsts].tobytes()
        header = json.dumps({"format": FORMAT, "crc32": zlib.crc32(body)}).encode()
        self._folder.create()
        self._folder.put(self.location.name, MAGIC + header + b"\n", body)
