"""A job as checked data, whether it came from a file or from flags."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from .slots import run_seed


@dataclass(frozen=True, repr=False)
class Job:
    source: str
    target: str
    #: The converted options of each table.
    grid: dict[str, Any]
    sample: dict[str, Any]
    output: dict[str, Any]
    cluster: dict[str, Any]
    realisations: int | None = None
    #: The time slot, as the target spells it.
    slot: list[str] = field(default_factory=list)

    def runs(self) -> Iterator[tuple[str, int | None]]:
        """Yield each run's target and seed."""
        seed = self.sample.get("seed")
        if self.realisations is None:
            yield self.target, run_seed(seed, self.slot, None)
            return
        target = self.target.rstrip("/")
        suffix = next((s for s in (".zarr", ".parquet", ".pq") if target.lower().endswith(s)), "")
        stem, end = target[: len(target) - len(suffix)], target[len(target) - len(suffix) :]
        for number in range(self.realisations):
            yield f"{stem}-{number:04d}{end}", run_seed(seed, self.slot, number)
