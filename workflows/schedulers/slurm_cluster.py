"""Run a job file on workers that dask-jobqueue submits to Slurm.

The queue, the account and the network interface come from dask-jobqueue's own configuration
(jobqueue.slurm), and TLS from Dask's. Without TLS, other users of the cluster can reach the
scheduler and run code as you.
"""

import argparse
import datetime as dt
import os
import re
import shlex
import signal
import subprocess
import sys
import uuid
from dataclasses import dataclass
from typing import Any

import dask
from dask_jobqueue import SLURMCluster

NOTE = re.compile(r"lintdask-at=(\d+)")


def warn(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def setting(name: str) -> Any:
    return dask.config.get(f"jobqueue.slurm.{name}", None)


def slurm(*command: str) -> str:
    """Return what a command of Slurm prints, without the user's filters and time format."""
    env = {k: v for k, v in os.environ.items() if not k.startswith("SQUEUE_")}
    env["SLURM_TIME_FORMAT"] = "%s"
    return subprocess.run(command, env=env, stdout=subprocess.PIPE, text=True, check=True).stdout


@dataclass(frozen=True)
class Head:
    """The Slurm job that this process runs in, as `scontrol show job` describes it."""

    id: str
    shown: str

    @classmethod
    def find(cls) -> "Head | None":
        job = os.environ.get("SLURM_JOB_ID")
        if job and (task := os.environ.get("SLURM_ARRAY_TASK_ID")):
            # The plain id of an array's last task names the whole array.
            job = f"{os.environ['SLURM_ARRAY_JOB_ID']}_{task}"
        return cls(job, slurm("scontrol", "show", "job", job)) if job else None

    def field(self, name: str) -> str:
        # The first line holds the job's name, which can be any text.
        found = re.search(rf"\s{name}=(\S*)", self.shown.partition("\n")[2])
        return found[1] if found else ""

    def scheduled_time(self) -> str | None:
        """Return the time that the job was first submitted for, or None if it is interactive.

        That is EligibleTime: the submission, --begin, or scrontab's turn. A requeue resets it, and
        SubmitTime too, so the first attempt notes it in the job's comment, which Slurm keeps.
        """
        if self.field("BatchFlag") == "0":
            return None
        seconds = self.field("EligibleTime")
        if not seconds.isdigit():
            seconds = self.field("SubmitTime")
        # Each turn of a scrontab entry is a requeue of one job, and needs a time of its own.
        if self.field("CronJob") != "Yes":
            seconds = self.noted(seconds)
        return dt.datetime.fromtimestamp(int(seconds), dt.UTC).isoformat()

    def noted(self, seconds: str) -> str:
        """Return the time in the job's comment, after adding `seconds` if there is none."""
        comment = slurm("squeue", "--noheader", f"--jobs={self.id}", "--format=%k").strip()
        if self.field("Restarts") != "0":
            if notes := NOTE.findall(comment):
                return notes[-1]
            warn("This job was requeued before it noted its time, so it takes a new one.")
        note = f"lintdask-at={seconds}"
        comment = note if comment in ("", "(null)") else f"{comment} {note}"
        try:
            slurm("scontrol", "update", f"JobId={self.id}", f"Comment={comment}")
        except subprocess.CalledProcessError:
            warn("The job's comment cannot be set, so a requeue will take a new time. Pass --at.")
        return seconds

    def guard(self, cancel: list[str]) -> str:
        """Return shell code that ends a worker job, and the others, once this attempt is over.

        A head job that is killed cancels nothing, and no dependency ends one job with another. If
        the controller does not answer, the worker starts.
        """
        attempt = shlex.quote(f" Restarts={self.field('Restarts')} ")
        ended = shlex.quote(f"The head job {self.id} has ended.")
        return f"""\
case "$(scontrol show job {shlex.quote(self.id)} 2>&1)" in
  *JobState=RUNNING*{attempt}* | *JobState=SUSPENDED*{attempt}*) ;;
  *JobState=RUNNING* | *JobState=SUSPENDED*) exit 0 ;;  # A later attempt, with workers of its own.
  *JobState=* | *"Invalid job id"*) echo {ended} >&2; {shlex.join(cancel)}; exit 0 ;;
esac"""


class Stop:
    """Passes a signal on to the run, so that this process lives to cancel the worker jobs."""

    def __init__(self) -> None:
        self.number = 0
        self.child: subprocess.Popen[bytes] | None = None
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self.handle)

    def handle(self, number: int, _frame: object) -> None:
        self.number = number
        if self.child:
            self.child.terminate()

    def run(self, command: list[str]) -> int:
        """Run `command` until it ends or a signal comes, and return a shell's status for it."""
        self.child = subprocess.Popen(command)
        if self.number:
            self.child.terminate()
        status = self.child.wait()
        return 128 - status if status < 0 else status


def main() -> int:
    parser = argparse.ArgumentParser(description="Run a lintdask job on Slurm workers.")
    parser.add_argument("job")
    parser.add_argument(
        "--at", help="the scheduled time; default: what the batch job was submitted for, or now"
    )
    parser.add_argument("--jobs", type=int, default=4, help="Slurm jobs to ask for")
    parser.add_argument("--cores", type=int, default=8, help="cores in each, one worker a core")
    parser.add_argument("--walltime", default="03:30:00")
    parser.add_argument("--host", help="the address on which the scheduler listens")
    args = parser.parse_args()

    try:
        head = Head.find()
        at = args.at or (head and head.scheduled_time())
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"Slurm cannot be asked about this job: {error}")

    # One name covers the worker jobs of all attempts, also those whose ids never came back.
    name = f"{setting('name')}-{head.id if head else uuid.uuid4().hex[:8]}"
    everyone = ["scancel", f"--user={os.getuid()}", f"--name={name}"]
    # dask-jobqueue still reads the second name of each pair.
    extra = setting("worker-extra-args") or setting("extra") or []
    prologue = setting("job-script-prologue") or setting("env-extra") or []
    if head:
        prologue = [*prologue, head.guard(everyone)]
        if head.field("Restarts") != "0":
            subprocess.run(everyone, check=False)

    dashboard = "127.0.0.1:0"  # It is plain HTTP, even with TLS.
    stop = Stop()
    with SLURMCluster(
        cores=args.cores,
        processes=args.cores,
        memory=f"{2 * args.cores}GiB",
        walltime=args.walltime,
        job_name=name,
        # Each process finds its own certificate in Dask's configuration.
        protocol="tls://" if dask.config.get("distributed.comm.require-encryption") else None,
        scheduler_options={"dashboard_address": dashboard}
        | ({"host": args.host} if args.host else {}),
        worker_extra_args=["--dashboard-address", dashboard, *extra],
        job_script_prologue=prologue,
    ) as cluster:
        cluster.scale(jobs=args.jobs)
        command = [sys.executable, "-m", "lintdask", "run", "--json", "--wait=3600"]
        command += [f"--scheduler={cluster.scheduler_address}"] + [f"--at={at}"] * bool(at)
        status = stop.run([*command, "--", args.job])
        if stop.number:  # SIGKILL follows soon, and closing the cluster can be slow.
            subprocess.run(everyone, check=False)
    return status


if __name__ == "__main__":
    sys.exit(main())
