"""A run as it lies in its folder, and what a worker does to one block of it.

While a run is unfinished, each written block has an empty *receipt* whose name holds the run's id
and the block's checksum. A block counts only if it matches its receipt, so one that is torn, or
that a writer of another run left behind, is drawn again. Finishing turns the receipts into one
table, against which every later read is checked.
"""

import io
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import RunError
from ..sampling.versions import Release, require_same
from ..storage.folder import PARTIAL, Folder
from ..storage.locations import MOUNT_ADVICE
from .formats import FORMATS, Format
from .record import Record, digest_split

# Not a Zarr attribute, which xarray drops from a run that it adds to, and copies to a subset.
_RECORD = "_lintdask.json"
_OWN = "_lintdask"
_SPLIT, _BLOCKS, _RECEIPTS = f"{_OWN}/split.npy", f"{_OWN}/blocks.npy", f"{_OWN}/receipts"
#: For each block, the size of its object and its checksum.
BLOCK = np.dtype([("size", "<u8"), ("checksum", "<u4")])


@dataclass(frozen=True, repr=False)
class StoredRun:
    folder: Folder
    record: Record

    @classmethod
    def find(cls, folder: Folder) -> "StoredRun | None":
        data = folder.get(_RECORD)
        return None if data is None else cls(folder, Record.parse(data, folder))

    @property
    def format(self) -> Format:
        return FORMATS[self.record.container]

    def _load(self, key: str) -> np.ndarray | None:
        try:
            return np.load(io.BytesIO(self.folder.get(key) or b""))
        except (ValueError, EOFError, SyntaxError):
            return None

    def _save(self, key: str, array: np.ndarray) -> None:
        buffer = io.BytesIO()
        np.save(buffer, array)
        self.folder.put(key, buffer.getbuffer())

    def split(self) -> np.ndarray | None:
        """Return the stored split, unless it is absent or not this run's."""
        shares = self._load(_SPLIT)
        return shares if shares is not None and digest_split(shares) == self.record.split else None

    def table(self) -> np.ndarray | None:
        """Return a finished run's `BLOCK` rows."""
        table = self._load(_BLOCKS)
        sound = table is not None and table.dtype == BLOCK and len(table) == self.record.blocks
        return table if sound else None

    def claimed(self) -> np.ndarray:
        """Return `BLOCK` rows for what has been written, with size 0 for the other blocks."""
        table = self.table()
        table = np.zeros(self.record.blocks, BLOCK) if table is None else table
        for key in self.folder.sizes(f"{_RECEIPTS}/{self.record.id}"):
            if receipt := re.search(r"/(\d+)-(\d+)-(\d+)$", key):
                block, size, checksum = map(int, receipt.groups())
                table[block] = size, checksum
        sizes = self.folder.sizes(self.format.block_folder)
        for block in np.flatnonzero(table["size"]).tolist():
            if sizes.get(self.format.block_key(block)) != table["size"][block]:
                table[block] = 0, 0
        return table

    def is_whole(self) -> bool:
        """Return whether the run is finished, and all its objects are there at their full size."""
        sealed = self.format.is_sealed(self.folder.sizes(self.format.block_folder))
        return (
            self.record.complete
            and sealed
            and self.table() is not None
            and bool(self.claimed()["size"].all())
        )

    def begin(self, shares: np.ndarray, existing: bool, afresh: bool) -> None:
        """Store the unfinished record and the split; `afresh`, drop an `existing` run's blocks."""
        data = self.record.as_json()
        if afresh:
            # The old table goes first: under the new record it would vouch for the old blocks.
            self.folder.remove(_BLOCKS)
        if existing:
            self.folder.put(_RECORD, data)
        elif not self.folder.claim(_RECORD, data):
            self.require_own("another run was started at the same moment in")
        self.format.unseal(self.folder, self.record)
        if afresh:
            self.folder.remove(_RECEIPTS)
            self._sweep(keep_blocks=0)
        if self.split() is None:
            self._save(_SPLIT, shares)

    def _sweep(self, keep_blocks: int) -> None:
        """Delete killed writers' leftovers, and all blocks but the first `keep_blocks`."""
        for key in self.folder.sizes():
            block = self.format.block_pattern.fullmatch(key)
            ours = key.endswith(PARTIAL) and key.rpartition("/")[2].startswith(".")
            if ours or (block and int(block[1]) >= keep_blocks):
                self.folder.remove(key)

    def finish(self, table: np.ndarray) -> "StoredRun":
        """Mark the run complete, having seen from here every block that the workers reported."""
        self.require_own("another run took over")
        sizes = self.folder.sizes(self.format.block_folder)
        for block, size in enumerate(table["size"].tolist()):
            if sizes.get(self.format.block_key(block)) != size:
                raise RunError(
                    f"a worker wrote {self.format.block_key(block)} of {self.folder}, but the "
                    f"client does not see it. {MOUNT_ADVICE}"
                )
        self._save(_BLOCKS, table)
        self.folder.remove(_RECEIPTS)
        self._sweep(self.record.blocks)
        finished = replace(self, record=replace(self.record, complete=True))
        self.format.seal(self.folder, finished.record)
        self._disown_if_replaced(lambda: self.format.unseal(self.folder, self.record))
        self.folder.put(_RECORD, finished.record.as_json())
        return finished

    def _disown_if_replaced(self, undo: Callable[[], None]) -> None:
        """Nothing locks an object store, so a write may land in a run that replaced this one."""
        found = StoredRun.find(self.folder)
        if found is not None and found.record.id != self.record.id:
            undo()
            self.require_own("another run took over")

    def require_own(self, what: str) -> None:
        """Refuse to go on unless the folder holds this run's record."""
        found = StoredRun.find(self.folder)
        if found is None:
            raise RunError(
                f"the run {self.folder} cannot be found: it was removed, or is not mounted on a "
                f"worker. {MOUNT_ADVICE}"
            )
        if found.record.id != self.record.id:
            raise RunError(f"{what} {self.folder}. Give each run a target of its own.")

    def require_replaceable(self, client: Release) -> None:
        """On a worker: show that it could write a run here, before this one is deleted."""
        require_same(client)
        self.format.require_libraries()
        self.require_own("another run took over")

    def write_block(
        self, block: int, make: Callable[..., np.ndarray], *args: Any
    ) -> tuple[int, int, int]:
        """On a worker: store `make(*args)`, and return the block's number, size and checksum."""
        parts, checksum = self.format.encode(self.record, make(*args))
        size = sum(len(part) for part in parts)
        self.require_own("another run took over")
        self.folder.put(self.format.block_key(block), *parts)
        self._disown_if_replaced(lambda: self.folder.remove(self.format.block_key(block)))
        receipt = f"{_RECEIPTS}/{self.record.id}/{block}-{size}-{checksum}"
        self.folder.put(receipt, b"", durable=False)
        return block, size, checksum

    def _sound_bytes(self, block: int, checksum: int) -> bytes | None:
        data = self.folder.get(self.format.block_key(block))
        return data if data and self.format.checksum(data) == checksum else None

    def verify_block(self, block: int, checksum: int) -> tuple[int, bool]:
        """On a worker: return the block's number, and whether it is as it was written."""
        return block, self._sound_bytes(block, checksum) is not None

    def read_block(self, block: int, checksum: int) -> np.ndarray:
        """On a worker: return a block's rows."""
        data = self._sound_bytes(block, checksum)
        if data is None:
            self.require_own("another run has replaced")
            raise RunError(
                f"block {block} of {self.folder} is missing or damaged. Delete the file "
                f"{self.format.block_key(block)} if it is there, and repeat the command that "
                "wrote the run: it draws that block again."
            )
        return self.format.decode(self.record, block, data)
