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


def _numbered(target: str, number: int) -> str:
    """Return the target of one realisation, such as out-0003.zarr for out.zarr."""
    target = target.rstrip("/")
    for suffix in (".zarr", ".parquet", ".pq"):
        if target.lower().endswith(suffix):
            cut = len(target) - len(suffix)
            return f"{target[:cut]}-{number:04d}{target[cut:]}"
    return f"{target}-{number:04d}"


@dataclass(frozen=True, repr=False)
class Job:
    """What to read, draw and write, and where. It has no repr, as options hold credentials."""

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
        for number in range(self.output.realisations):
            yield _numbered(self.target, number), run_seed(seed, self.slot, number)
