"""A run as it lies in its folder, and what a worker does to one block of it.

While a run is unfinished, each written block has an empty *receipt* whose name holds the run's id
and the block's checksum. A block counts only if it matches its receipt, so one that is torn, or
that a writer of another run left behind, is drawn again. Finishing turns the receipts into one
*ledger*, against which every later read is checked.
"""

import io
import re
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ..errors import RunError
from ..fields.entries import completed
from ..runtime.rows import Rows
from ..runtime.sinks import MakeBlocks
from ..runtime.worker import dask_worker, stop_if_abandoned
from ..sampling.plan import Plan
from ..storage.folder import PARTIAL, Bytes, Folder
from ..storage.locations import MOUNT_ADVICE
from .containers import FORMATS, Format
from .record import Record, array_digest, stored_split

# Not a Zarr attribute, which xarray drops from a run that it adds to, and copies to a subset.
_RECORD = "_lintdask.json"
_OWN = "_lintdask"
_SPLIT = f"{_OWN}/split.npy"
_PIECES = f"{_OWN}/pieces.npy"
_MASKS = f"{_OWN}/keep"
_RECEIPTS = f"{_OWN}/receipts"
_LEDGER = f"{_OWN}/blocks.npy"
#: A row of the ledger: the size of a block's objects, and its checksum.
BLOCK = np.dtype([("size", "<u8"), ("checksum", "<u4")])


#: On an object store, a task looks this often whether its run is still there.
_CONFIRM_SECONDS = 10.0


def _receipts(keys: Iterable[str]) -> Iterator[tuple[int, tuple[int, int]]]:
    """Yield the block, and its size and checksum, of each receipt among some keys."""
    for key in keys:
        if receipt := re.search(r"/(\d+)-(\d+)-(\d+)$", key):
            yield int(receipt[1]), (int(receipt[2]), int(receipt[3]))


def _is_leftover(key: str) -> bool:
    """Return whether a key is that of a hidden file which a writer had not yet renamed."""
    return key.endswith(PARTIAL) and key.rpartition("/")[2].startswith(".")


@dataclass(frozen=True, repr=False)
class StoredRun:
    """A folder, with the record that it has or is about to get."""

    folder: Folder
    record: Record

    @classmethod
    def find(cls, folder: Folder) -> "StoredRun | None":
        """Return the run that is in a folder now, if there is one."""
        data = folder.get(_RECORD)
        return None if data is None else cls(folder, Record.parse(data, folder))

    @property
    def format(self) -> Format:
        return FORMATS[self.record.container]

    def _load(self, key: str) -> np.ndarray | None:
        """Return a stored array, or None if it is absent or damaged."""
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
        split = self._load(_SPLIT)
        if split is None or array_digest(split) != self.record.split:
            return None
        if self.record.thinning is None:
            return self.record.plan(split)
        pieces = self._load(_PIECES)
        if pieces is None or array_digest(pieces) != self.record.thinning["pieces"]:
            return None
        return self.record.plan(split, pieces)

    def mask_object(self, name: str) -> bytes | None:
        """Return one of the `Field.objects` of its masks."""
        return self.folder.get(f"{_MASKS}/{name}")

    def _size(self, block: int, sizes: Mapping[str, int]) -> int:
        return sum(sizes.get(key, 0) for key in self.format.block_keys(self.record, block))

    def ledger(self) -> np.ndarray | None:
        """Return a finished run's `BLOCK` rows."""
        ledger = self._load(_LEDGER)
        sound = ledger is not None and ledger.dtype == BLOCK and len(ledger) == self.record.blocks
        return ledger if sound else None

    def _vouched(self, ledger: np.ndarray | None, sizes: Mapping[str, int]) -> np.ndarray:
        """Add the receipts to a ledger, and strike out the blocks that are not of their size."""
        ledger = np.zeros(self.record.blocks, BLOCK) if ledger is None else ledger
        for block, entry in _receipts(key for key in sizes if key.startswith(self._own_receipts)):
            ledger[block] = entry
        for block in np.flatnonzero(ledger["size"]).tolist():
            if self._size(block, sizes) != ledger["size"][block]:
                ledger[block] = 0, 0
        return ledger

    @property
    def _own_receipts(self) -> str:
        return f"{_RECEIPTS}/{self.record.id}/"

    def claimed(self) -> np.ndarray:
        """Return `BLOCK` rows for what has been written, with size 0 for the other blocks."""
        return self._vouched(self.ledger(), self.folder.sizes())

    def is_whole(self) -> bool:
        """Return whether the run is finished, and all its objects are there at their full size."""
        ledger = self.ledger() if self.record.complete else None
        if ledger is None:
            return False
        sizes = self.folder.sizes()
        if not self.format.is_sealed(self.record, sizes):
            return False
        return bool(self._vouched(ledger, sizes)["size"].all())

    def begin(self, old: "StoredRun | None", afresh: bool) -> None:
        """Store the unfinished record. To start `afresh`, the `old` run's blocks are dropped."""
        if old is None:
            if not self.folder.claim(_RECORD, self.record.as_json()):
                self.require_own("another run was started at the same moment in")
            self.format.unseal(self.folder, self.record)
        elif afresh:
            self._replace(old)
        else:
            self.folder.put(_RECORD, self.record.as_json())
            self.format.unseal(self.folder, self.record, mending=True)

    def _replace(self, old: "StoredRun") -> None:
        # The old ledger goes first: under the new record it would vouch for the old blocks.
        self.folder.remove(_LEDGER)
        self.format.drop_columns(self.folder, replace(old.record, complete=False))
        if old.record.keep:
            self.folder.remove(_PIECES)
            self.folder.remove_below(_MASKS)
        self.folder.put(_RECORD, self.record.as_json())
        self.format.unseal(self.folder, self.record)
        self._sweep(self.folder.sizes(), keep_blocks=0)

    def store_plan(self, plan: Plan, masks: Mapping[str, bytes]) -> None:
        """Store a plan and the objects of its masks. The split comes last, and vouches for all."""
        for name, content in masks.items():
            self.folder.put(f"{_MASKS}/{name}", content)
        if plan.thinning is not None:
            self._save(_PIECES, plan.thinning.pieces)
        self._save(_SPLIT, stored_split(plan))

    def _sweep(self, keys: Collection[str], keep_blocks: int) -> None:
        """Delete receipts, killed writers' leftovers, and the blocks from `keep_blocks` on."""
        receipts = (key for key in keys if key.startswith(f"{_RECEIPTS}/"))
        self.folder.remove_below(_RECEIPTS, receipts)
        matches = filter(None, map(self.format.block_pattern.fullmatch, keys))
        surplus = [match[0] for match in matches if int(match[1]) >= keep_blocks]
        self.folder.remove(*surplus, *filter(_is_leftover, keys))

    def finish(self, ledger: np.ndarray) -> "StoredRun":
        """Mark the run complete, having seen from here every block that the workers reported."""
        self.require_own("another run took over")
        sizes = self.folder.sizes()
        for block, size in enumerate(ledger["size"].tolist()):
            if self._size(block, sizes) != size:
                key = self.format.block_keys(self.record, block)[0]
                raise RunError(
                    f"a worker wrote {key} of {self.folder}, but the "
                    f"client does not see it. {MOUNT_ADVICE}"
                )
        self._save(_LEDGER, ledger)
        self._sweep(sizes, self.record.blocks)
        finished = replace(self, record=replace(self.record, complete=True))
        self.format.seal(self.folder, finished.record)
        self.undo_if_replaced(lambda: self.format.unseal(self.folder, self.record))
        self.folder.put(_RECORD, finished.record.as_json())
        return finished

    def undo_if_replaced(self, undo: Callable[[], None]) -> None:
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
        self, attempt: str, blocks: range, make: MakeBlocks
    ) -> tuple[range, np.ndarray]:
        """On a worker: store the `blocks` that `make` yields, and return their rows of the ledger.

        The task's receipts have a folder of their own, named for the client's `attempt`. If the
        task is run again because its worker died, it finds there how far it had come.
        """
        self.require_own("another run took over")
        receipts = f"{self._own_receipts}{attempt}-{blocks.start}"
        ledger = np.zeros(len(blocks), BLOCK)
        if dask_worker() is not None:  # Only a cluster runs a task again.
            for block, entry in _receipts(self.folder.sizes(receipts)):
                ledger[block - blocks.start] = entry
        done = int(np.append(ledger["size"], 0).argmin())  # The blocks before the first gap.

        with closing(_Unconfirmed(self)) as writes, closing(make(done)) as coming:
            for block in blocks[done:]:
                size, checksum = self._write_block(block, next(coming), writes)
                writes.put(f"{receipts}/{block}-{size}-{checksum}", b"", durable=False)
                ledger[block - blocks.start] = (size, checksum)
        return blocks, ledger

    def _write_block(self, block: int, drawn: Rows, writes: "_Unconfirmed") -> tuple[int, int]:
        """Store a block, and return its size and its checksum."""
        record = self.record
        rows = completed(record.extras, block * record.block_rows, drawn)
        objects, checksum = self.format.encode(record, rows)
        stop_if_abandoned()
        writes.confirm_if_due()
        for key, parts in zip(self.format.block_keys(record, block), objects):
            writes.put(key, *parts)
        return sum(len(part) for parts in objects for part in parts), checksum

    def _sound_bytes(self, block: int, checksum: int) -> list[bytes] | None:
        """Return a block's objects, or None unless they are as they were written."""
        keys = self.format.block_keys(self.record, block)
        objects = [self.folder.get(key) or b"" for key in keys]
        return objects if all(objects) and self.format.checksum(objects) == checksum else None

    def is_sound(self, block: int, checksum: int) -> bool:
        """On a worker: return whether a block is as it was written."""
        return self._sound_bytes(block, checksum) is not None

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


class _Unconfirmed:
    """What a task has stored since it last saw that the folder still holds its run."""

    def __init__(self, run: StoredRun) -> None:
        self._run = run
        self._keys: list[str] = []
        self._since = time.monotonic()

    def put(self, key: str, *parts: Bytes, durable: bool = True) -> None:
        self._keys.append(key)
        self._run.folder.put(key, *parts, durable=durable)

    def _confirm(self) -> None:
        keys = self._keys
        self._keys = []
        self._run.undo_if_replaced(lambda: self._run.folder.remove(*keys))
        self._since = time.monotonic()

    def confirm_if_due(self) -> None:
        """A look costs nothing on a disk, but a request on an object store."""
        if self._run.folder.location.local or time.monotonic() - self._since > _CONFIRM_SECONDS:
            self._confirm()

    def close(self) -> None:
        if self._keys:
            self._confirm()
