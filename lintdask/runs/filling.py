"""Having the workers draw and store the blocks that a run lacks."""

import math
import uuid
from functools import partial

import numpy as np

from ..progress import log, stage
from ..runtime import waves
from ..runtime.blocks import DrawGraph
from ..runtime.cluster import capacity
from ..runtime.sinks import store_blocks
from .stored import BLOCK, StoredRun


def _damaged(run: StoredRun, checksums: dict[int, int]) -> list[int]:
    return [block for block, checksum in checksums.items() if not run.is_sound(block, checksum)]


def _drop_damaged(run: StoredRun, ledger: np.ndarray) -> None:
    """Read the blocks that an earlier attempt wrote, and strike out those that have changed."""
    written = np.flatnonzero(ledger["size"])
    threads = max(capacity().threads, 1)
    # Four tasks a thread even out their lengths. Only a large cluster needs long ones.
    per_task = int(np.clip(len(written) // (4 * threads), 1, max(16, threads // 16)))

    def checksums(task: int) -> dict[int, int]:
        blocks = written[task * per_task : (task + 1) * per_task]
        return dict(zip(blocks.tolist(), ledger["checksum"][blocks].tolist()))

    with stage("verify", len(written), "blocks") as advance:

        def take(task: int, damaged: list[int]) -> None:
            ledger["size"][damaged] = 0
            advance(len(checksums(task)))

        tasks = math.ceil(len(written) / per_task)
        waves.map_items("verify", partial(_damaged, run), tasks, checksums, take)


def fill_run(run: StoredRun, draw: DrawGraph, resuming: bool) -> tuple[StoredRun, int]:
    """Return the finished run, and how many blocks had to be written for it."""
    blocks = draw.blocks
    ledger = run.claimed() if resuming else np.zeros(blocks.number, BLOCK)
    if ledger["size"].any():
        _drop_damaged(run, ledger)
    missing = np.flatnonzero(ledger["size"] == 0)
    if resuming:
        log.info("Resuming %s: %d of %d blocks are missing.", run.folder, len(missing), len(ledger))

    begins = missing * blocks.rows
    rows = int((np.minimum(begins + blocks.rows, blocks.n) - begins).sum())
    with stage("draw", rows, "points") as advance:

        def take(stored: tuple[range, np.ndarray]) -> None:
            done, entries = stored
            ledger[done.start : done.stop] = entries
            advance(blocks.span(done[-1]).stop - blocks.span(done[0]).start)

        attempt = uuid.uuid4().hex[:8]
        store_blocks(draw, missing, partial(run.write_blocks, attempt), take)
    return run.finish(ledger), len(missing)
