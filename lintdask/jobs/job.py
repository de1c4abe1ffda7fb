"""A job as checked data, whether it came from a file or from flags."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from ..options.records import (
    CatalogueOptions,
    ClusterOptions,
    GridOptions,
    OutputOptions,
    SampleOptions,
)
from .slots import run_seed


@dataclass(frozen=True, repr=False)
class Job:
    source: str
    target: str
    grid: GridOptions
    sample: SampleOptions
    output: OutputOptions
    cluster: ClusterOptions
    #: The time slot, as the target spells it.
    slot: list[str] = field(default_factory=list)
    catalogue: CatalogueOptions = field(default_factory=CatalogueOptions)

    def runs(self) -> Iterator[tuple[str, int | None]]:
        """Yield each run's target and seed."""
        seed = self.sample.seed
        if self.output.realisations is None:
            yield self.target, run_seed(seed, self.slot, None)
            return
        target = self.target.rstrip("/")
        suffix = next((s for s in (".zarr", ".parquet", ".pq") if target.lower().endswith(s)), "")
        stem, end = target[: len(target) - len(suffix)], target[len(target) - len(suffix) :]
        for number in range(self.output.realisations):
            yield f"{stem}-{number:04d}{end}", run_seed(seed, self.slot, number)
