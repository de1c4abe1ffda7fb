"""A run as it lies in its folder, and what a worker does to one block of it.

While a run is unfinished, each written block has an empty *receipt* whose name holds the run's id
and the block's checksum. A block counts only if it matches its receipt, so one that is torn, or
that a writer of another run left behind, is drawn again. Finishing turns the receipts into one
table, against which every later read is checked.
"""

import io
import re
import time
from collections.abc import Callable, Collection, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import RunError
from ..fields.columns import completed
from ..runtime.worker import dask_worker, stop_if_abandoned
from ..sampling.plan import Plan
from ..sampling.stages import Rows
from ..storage.folder import PARTIAL, Folder
from ..storage.locations import MOUNT_ADVICE
from .containers import FORMATS, Format
from .record import Record, digest_split

# Not a Zarr attribute, which xarray drops from a run that it adds to, and copies to a subset.
_RECORD = "_lintdask.json"
_OWN = "_lintdask"
_SPLIT, _BLOCKS, _RECEIPTS = f"{_OWN}/split.npy", f"{_OWN}/blocks.npy", f"{_OWN}/receipts"
_PIECES, _MASKS = f"{_OWN}/pieces.npy", f"{_OWN}/keep"
#: For each block, the size of its objects and its checksum.
BLOCK = np.dtype([("size", "<u8"), ("checksum", "<u4")])


#: On an object store, a task looks this often whether its run is still there.
_CONFIRM_SECONDS = 10.0


def _receipts(keys: Iterable[str]) -> Iterator[tuple[int, tuple[int, int]]]:
    """Yield the block, and its size and checksum, of each receipt among some keys."""
    for key in keys:
        if receipt := re.search(r"/(\d+)-(\d+)-(\d+)$", key):
            yield int(receipt[1]), (int(receipt[2]), int(receipt[3]))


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

    def plan(self) -> Plan | None:
        """Return the stored plan, unless it is absent or not this run's."""
        shares, thinning = self._load(_SPLIT), self.record.thinning
        if shares is None or digest_split(shares) != self.record.split:
            return None
        pieces = self._load(_PIECES) if thinning else None
        if thinning and (pieces is None or digest_split(pieces) != thinning["pieces"]):
            return None
        return self.record.plan(shares, pieces)

    def mask_object(self, name: str) -> bytes | None:
        return self.folder.get(f"{_MASKS}/{name}")

    def _size(self, block: int, sizes: Mapping[str, int]) -> int:
        return sum(sizes.get(key, 0) for key in self.format.block_keys(self.record, block))

    def table(self) -> np.ndarray | None:
        """Return a finished run's `BLOCK` rows."""
        table = self._load(_BLOCKS)
        sound = table is not None and table.dtype == BLOCK and len(table) == self.record.blocks
        return table if sound else None

    def _vouched(self, table: np.ndarray | None, sizes: Mapping[str, int]) -> np.ndarray:
        table = np.zeros(self.record.blocks, BLOCK) if table is None else table
        for block, entry in _receipts(key for key in sizes if key.startswith(self._own_receipts)):
            table[block] = entry
        for block in np.flatnonzero(table["size"]).tolist():
            if self._size(block, sizes) != table["size"][block]:
                table[block] = 0, 0
        return table

    @property
    def _own_receipts(self) -> str:
        return f"{_RECEIPTS}/{self.record.id}/"

    def claimed(self) -> np.ndarray:
        """Return `BLOCK` rows for what has been written, with size 0 for the other blocks."""
        return self._vouched(self.table(), self.folder.sizes())

    def is_whole(self) -> bool:
        """Return whether the run is finished, and all its objects are there at their full size."""
        if not self.record.complete or (table := self.table()) is None:
            return False
        sizes = self.folder.sizes()
        return self.format.is_sealed(self.record, sizes) and bool(
            self._vouched(table, sizes)["size"].all()
        )

    def begin(
        self, plan: Plan | None, masks: Mapping[str, bytes], old: "StoredRun | None", afresh: bool
    ) -> None:
        """Store the unfinished record; and its plan and `masks`, unless they are there.

        `afresh`, the blocks of the `old` run are dropped.
        """
        data = self.record.as_json()
        if old is not None and afresh:
            # The old table goes first: under the new record it would vouch for the old blocks.
            self.folder.remove(_BLOCKS)
            self.format.drop_columns(self.folder, replace(old.record, complete=False))
            if old.record.keep:
                self.folder.remove(_PIECES)
                self.folder.remove_below(_MASKS)
        if old is not None:
            self.folder.put(_RECORD, data)
        elif not self.folder.claim(_RECORD, data):
            self.require_own("another run was started at the same moment in")
        self.format.unseal(self.folder, self.record, mending=old is not None and not afresh)
        if old is not None and afresh:
            self._sweep(self.folder.sizes(), keep_blocks=0)
        if plan is None:
            return
        for name, content in masks.items():
            self.folder.put(f"{_MASKS}/{name}", content)
        if plan.thinning is not None:
            self._save(_PIECES, plan.thinning.pieces)
        self._save(_SPLIT, plan.proposals.shares)

    def _sweep(self, keys: Collection[str], keep_blocks: int) -> None:
        """Delete receipts, killed writers' leftovers, and the blocks from `keep_blocks` on."""
        self.folder.remove_below(
            _RECEIPTS, (key for key in keys if key.startswith(f"{_RECEIPTS}/"))
        )
        blocks = filter(None, map(self.format.block_pattern.fullmatch, keys))
        self.folder.remove(
            *(block[0] for block in blocks if int(block[1]) >= keep_blocks),
            *(key for key in keys if key.endswith(PARTIAL) and key.rpartition("/")[2][0] == "."),
        )

    def finish(self, table: np.ndarray) -> "StoredRun":
        """Mark the run complete, having seen from here every block that the workers reported."""
        self.require_own("another run took over")
        sizes = self.folder.sizes()
        for block, size in enumerate(table["size"].tolist()):
            if self._size(block, sizes) != size:
                key = self.format.block_keys(self.record, block)[0]
                raise RunError(
                    f"a worker wrote {key} of {self.folder}, but the "
                    f"client does not see it. {MOUNT_ADVICE}"
                )
        self._save(_BLOCKS, table)
        self._sweep(sizes, self.record.blocks)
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

    def write_blocks(
        self,
        attempt: str,
        blocks: range,
        make: Callable[..., Generator[Rows, None, None]],
        *args: Any,
    ) -> tuple[range, np.ndarray]:
        """On a worker: store the `blocks` that `make` yields, and return their `BLOCK` rows.

        The task's receipts have a folder of their own, named for the client's `attempt`. If the
        task is run again because its worker died, it finds there how far it had come.
        """
        table, receipts = (
            np.zeros(len(blocks), BLOCK),
            f"{self._own_receipts}{attempt}-{blocks.start}",
        )
        self.require_own("another run took over")
        for block, entry in _receipts(self.folder.sizes(receipts) if dask_worker() else ()):
            table[block - blocks.start] = entry
        record, done = self.record, int(np.append(table["size"], 0).argmin())
        unconfirmed, confirmed = list[str](), time.monotonic()

        def confirm() -> None:
            nonlocal confirmed
            keys, unconfirmed[:] = list(unconfirmed), []
            self._disown_if_replaced(lambda: self.folder.remove(*keys))
            confirmed = time.monotonic()

        try:
            with closing(make(done, *args)) as coming:
                for block in blocks[done:]:
                    rows = completed(record.extras, block * record.block_rows, next(coming))
                    objects, checksum = self.format.encode(record, rows)
                    size = sum(len(part) for parts in objects for part in parts)
                    stop_if_abandoned()
                    if (
                        self.folder.location.local
                        or time.monotonic() - confirmed > _CONFIRM_SECONDS
                    ):
                        confirm()
                    for i, key in enumerate(self.format.block_keys(record, block)):
                        self.folder.put(key, *objects[i])
                        unconfirmed.append(key)
                    unconfirmed.append(f"{receipts}/{block}-{size}-{checksum}")
                    self.folder.put(unconfirmed[-1], b"", durable=False)
                    table[block - blocks.start] = size, checksum
                    del rows, objects
        finally:
            if unconfirmed:
                confirm()
        return blocks, table

    def _sound_bytes(self, block: int, checksum: int) -> list[bytes] | None:
        objects = [
            self.folder.get(key) or b"" for key in self.format.block_keys(self.record, block)
        ]
        return objects if all(objects) and self.format.checksum(objects) == checksum else None

    def damaged(self, blocks: Sequence[int], checksums: Sequence[int]) -> tuple[int, list[int]]:
        """On a worker: return how many `blocks` there are, and those not as they were written."""
        return len(blocks), [
            b for b, c in zip(blocks, checksums) if self._sound_bytes(b, c) is None
        ]

    def read_block(self, block: int, checksum: int) -> Rows:
        """On a worker: return a block's rows."""
        data = self._sound_bytes(block, checksum)
        if data is None:
            self.require_own("another run has replaced")
            raise RunError(
                f"block {block} of {self.folder} is missing or damaged. Delete the file "
                f"{self.format.block_keys(self.record, block)[0]} if it is there, and repeat the "
                f"command that wrote the run: it draws that block again."
            )
        return self.format.decode(self.record, block, data)
