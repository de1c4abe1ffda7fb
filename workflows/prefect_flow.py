"""Serve a job file on a cron schedule with Prefect.

    prefect server start &
    export PREFECT_API_URL=http://127.0.0.1:4200/api
    python prefect_flow.py /data/nightly.toml --cron "0 2 * * *"

To fill in a missed day: prefect deployment run lintdask/nightly --param at=2027-01-31
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger
from prefect.runtime import flow_run


@flow(name="lintdask", retries=3, retry_delay_seconds=60)
def run_job(job: str, at: str | None = None) -> dict[str, Any]:
    """Run the job for its scheduled time. A retry has the same time, and so resumes the run."""
    at = at or flow_run.scheduled_start_time.isoformat()
    command = [sys.executable, "-m", "lintdask", "run", "--json", f"--at={at}", "--", job]
    logger = get_run_logger()
    logger.info("Running %s for %s", job, at)
    with tempfile.TemporaryFile() as summary:
        with subprocess.Popen(
            command, stdout=summary, stderr=subprocess.PIPE, text=True
        ) as process:
            for line in process.stderr or ():
                logger.info("%s", line.rstrip())
        if process.returncode:
            raise RuntimeError(f"lintdask ended with the status {process.returncode}; see the log.")
        summary.seek(0)
        return json.load(summary)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Serve a lintdask job on a schedule.")
    parser.add_argument("job", type=Path)
    parser.add_argument("--cron", default="0 2 * * *", help="in UTC; default: %(default)s")
    args = parser.parse_args()
    run_job.serve(
        name=args.job.stem,
        cron=args.cron,
        parameters={"job": str(args.job.resolve(strict=True))},
        limit=1,
        webserver=True,
        # Otherwise a restart pauses the schedule, and the runs due meanwhile are never made.
        pause_on_shutdown=False,
    )
