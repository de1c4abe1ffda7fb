"""`make soak`: strike runs at seeded moments, finish them, and compare their bytes."""

import argparse
import itertools
import os
import sys
import tempfile
from collections import Counter
from pathlib import Path

from ..s3_server import serving
from .cluster import Cluster
from .trial import Site, Trial

BAD = ("wrong", "lost", "hung")


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.soak")
    parser.add_argument("--faults", type=int, default=100, help="go on until so many have struck")
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    faults, outcomes, seeds = Counter(), Counter(), itertools.count(args.first_seed)
    with tempfile.TemporaryDirectory() as folder, serving() as s3:
        os.environ["AWS_ENDPOINT_URL"] = s3.options["endpoint_url"]
        site = Site(Path(folder), s3)
        with Cluster(Path(folder)) as cluster:
            while faults.total() < args.faults:
                trial = Trial(site, cluster, seed := next(seeds))
                outcome = trial.outcome()
                print(f"seed {seed}: {', '.join(trial.faults)}: {outcome}", flush=True)
                faults.update(trial.faults)
                outcomes[outcome] += 1
    print(", ".join(f"{count} × {fault}" for fault, count in faults.most_common()))
    tally = ", ".join(f"{outcomes[kind]} {kind}" for kind in BAD)
    print(f"{faults.total()} faults in {outcomes.total()} runs: {tally}")
    sys.exit(any(outcomes[kind] for kind in BAD))


if __name__ == "__main__":
    main()
