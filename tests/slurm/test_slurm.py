"""nightly.sbatch and slurm_cluster.py on real Slurm: `make test-slurm`."""

import datetime as dt
import re
import socket
import ssl
import sys
import time

import psutil
import pytest
import yaml

import lintdask as ld

from ..helpers import ROOT
from ..jobs.test_remote_clusters import certificate
from ..processes import run, wait_for
from ..workflows.test_workflows import WORKFLOWS, here

# Each second is a slot of its own, so that a job which takes a new time shows it.
SLOT = "%Y%m%dT%H%M%S"
SMALL = ("--cores=1", "--host=127.0.0.1")


class Site:
    """The nightly job in a folder of its own, and its head job once that is submitted."""

    def __init__(self, slurm, folder):
        self.slurm, self.folder, self.head = slurm, folder, None
        run(sys.executable, WORKFLOWS / "prepare.py", folder)
        job = folder / "nightly.toml"
        job.write_text(job.read_text().replace("runs/{at:%Y-%m-%d}", f"runs/{{at:{SLOT}}}"))
        self.script = folder / "nightly.sbatch"
        self.script.write_text(here((WORKFLOWS / "schedulers/nightly.sbatch").read_text(), folder))
        (folder / "dask").mkdir()
        workers = {
            "queue": "workers",
            "worker-extra-args": ["--host", "127.0.0.1"],
            "job-script-prologue": ["echo the prologue of the site"],
        }
        self.configure("jobqueue", {"jobqueue": {"slurm": workers}})
        self.variables = {
            "PYTHONPATH": str(ROOT),
            "DASK_CONFIG": str(folder / "dask"),
            "DASK_TEMPORARY_DIRECTORY": str(folder),
            "TZ": "Pacific/Auckland",  # Slurm shows local times.
        }

    def configure(self, name, settings):
        (self.folder / "dask" / f"{name}.yaml").write_text(yaml.safe_dump(settings))

    def submit(self, *options, sbatch=(), jobs=1):
        command = ["sbatch", "--parsable", *sbatch, self.script]
        self.head = self.slurm(
            *command, *SMALL, f"--jobs={jobs}", *options, cwd=self.folder, **self.variables
        )

    def field(self, name):
        return self.slurm.field(self.head, name)

    def said(self, job="*"):
        return "".join(log.read_text() for log in self.folder.glob(f"slurm-{job}.out"))

    def until(self, condition, what, seconds=90):
        try:
            return wait_for(condition, what, seconds, pause=0.2)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.slurm('squeue')}\n{self.said()}") from None

    def workers(self, count=1):
        """Wait until the head job has submitted its worker jobs, and return them."""

        def submitted():
            assert self.slurm.queue("--partition=heads"), "the head job ended"
            jobs = self.slurm.queue("--partition=workers")
            return len(jobs) == count and jobs

        return self.until(submitted, "worker jobs")

    def ended(self, seconds=90):
        self.until(lambda: not self.slurm.queue(), "every job to end", seconds)

    def finish(self):
        """Let the workers start, and return the time of the one run that results."""
        self.slurm.partition("workers", "UP")
        self.ended()
        assert self.field("JobState") == "COMPLETED", self.said()
        (only,) = self.runs()
        return only

    def runs(self):
        targets = sorted(self.folder.glob("runs/*.zarr"))
        assert all(len(ld.read_samples(target)) for target in targets)
        return [dt.datetime.strptime(f"{t.stem}Z", f"{SLOT}%z").timestamp() for t in targets]

    def processes(self):
        """The processes of the head job, as Slurm lists them."""
        rows = self.slurm("scontrol", "listpids", self.head).splitlines()[1:]
        return [psutil.Process(int(row.split()[0])) for row in rows]

    def kill(self):
        """End the head job as the kernel does when memory runs out: with no time to tidy up."""
        for process in self.processes():
            if process.name().startswith("python"):
                process.kill()


@pytest.fixture
def site(slurm, tmp_path):
    return Site(slurm, tmp_path / "data")


def test_the_documented_tls_runs_the_job_and_turns_a_stranger_away(site, tmp_path):
    (documented,) = re.findall(
        r"```yaml\n(# \S*tls.yaml.*?)```", (ROOT / "docs/clusters.md").read_text(), re.S
    )
    (keys := tmp_path / "my keys").mkdir()
    pem = certificate(keys)
    site.configure("tls", yaml.safe_load(re.sub(r"/etc/dask/[\w.]+", pem, documented)))
    site.submit()
    (worker,) = site.workers()
    script = site.slurm("scontrol", "write", "batch_script", worker, "-")
    address = "127.0.0.1", int(re.search(r"tls://127\.0\.0\.1:(\d+)", script)[1])

    def greeting(context):
        with socket.create_connection(address, 10) as plain:
            options = {"server_hostname": "127.0.0.1", "suppress_ragged_eofs": False}
            with context.wrap_socket(plain, **options) as secure:
                return secure.recv(1)

    context = ssl.create_default_context(cafile=pem)
    with pytest.raises((ssl.SSLError, ConnectionError)):
        greeting(context)
    context.load_cert_chain(pem)
    assert greeting(context)
    assert site.finish() == int(site.field("EligibleTime"))
    assert "Start worker at: tls://127.0.0.1" in re.sub(" +", " ", site.said(worker))
    assert "the prologue of the site" in site.said(worker)


def test_a_late_job_keeps_its_time_through_two_requeues(site):
    site.slurm.partition("heads", "DOWN")
    site.submit(sbatch=["--comment=mine; $(true) 'too'"])
    due = int(site.field("SubmitTime"))
    time.sleep(3)
    site.slurm.partition("heads", "UP")
    for _ in range(2):
        site.workers()
        site.slurm("scontrol", "requeue", site.head)
        site.until(lambda: site.field("JobState") == "PENDING", "the requeue")
        site.slurm("scontrol", "update", f"JobId={site.head}", "StartTime=now+3")
    assert int(site.field("SubmitTime")) > due
    assert site.finish() == due
    assert "Comment=mine; $(true) 'too'" in site.slurm("scontrol", "show", "job", site.head)


def test_a_job_submitted_ahead_takes_the_time_of_begin(site):
    site.slurm.partition("heads", "DOWN")
    due = int(time.time()) + 3
    site.variables["TZ"] = "UTC"
    site.submit(sbatch=[f"--begin={dt.datetime.fromtimestamp(due, dt.UTC):%Y-%m-%dT%H:%M:%S}"])
    time.sleep(5)
    site.slurm.partition("heads", "UP")
    assert site.finish() == due


def test_the_tasks_of_an_array_note_their_times_apart(site):
    site.submit(sbatch=["--array=1-2", "--cpus-per-task=1", "--comment=mine"])
    site.workers(2)
    for task in (f"{site.head}_1", f"{site.head}_2"):
        comment = site.slurm("squeue", "--noheader", f"--jobs={task}", "--format=%k")
        assert comment == f"mine lintdask-at={site.slurm.field(task, 'EligibleTime')}"
        assert len(site.slurm.queue(f"--name=dask-worker-{task}")) == 1


def test_an_explicit_time_wins(site):
    site.submit("--at", "2027-01-31")
    assert site.finish() == dt.datetime(2027, 1, 31, tzinfo=dt.UTC).timestamp()


@pytest.mark.parametrize("how", ["scancel", "time limit"])
def test_pending_workers_end_with_the_head_job(site, how):
    site.submit(jobs=2)
    workers = site.workers(2)
    if how == "scancel":
        site.slurm("scancel", site.head)
    else:
        site.slurm("scontrol", "update", f"JobId={site.head}", "EndTime=now+1")
    site.until(lambda: site.head not in site.slurm.queue(), "the head job to end")
    site.ended(5)
    assert site.field("JobState") == {"scancel": "CANCELLED", "time limit": "TIMEOUT"}[how]
    assert [site.slurm.field(job, "JobState") for job in workers] == ["CANCELLED"] * 2


@pytest.mark.parametrize("how", ["scancel", "SIGKILL"])
def test_running_workers_end_with_the_head_job_and_no_other_starts(site, how):
    site.submit(jobs=4)
    workers = site.workers(4)

    def clients():
        return [process for process in site.processes() if "--json" in process.cmdline()]

    # A client that stands still keeps the run from finishing first.
    site.until(clients, "the client")[0].suspend()
    site.slurm.partition("workers", "UP")
    site.until(lambda: "Registered to" in site.said(), "a worker")
    if how == "scancel":
        site.slurm("scancel", site.head)
    else:
        site.kill()
    site.ended(30)
    assert sum("Start Nanny" in site.said(job) for job in workers) == 1, site.said()


def test_after_sigkill_the_first_worker_to_start_cancels_the_rest(site):
    site.submit(jobs=5)
    workers = site.workers(5)
    site.kill()
    site.until(lambda: site.head not in site.slurm.queue(), "the head job to end")
    site.slurm.partition("workers", "UP")
    site.ended(15)
    assert "has ended" in site.said() and "Start Nanny" not in site.said()
    assert "CANCELLED" in [site.slurm.field(job, "JobState") for job in workers]


def test_a_requeued_job_cancels_the_workers_of_a_killed_attempt(site):
    site.submit()
    due = int(site.field("EligibleTime"))
    (old,) = site.workers()
    site.kill()
    site.until(lambda: site.head not in site.slurm.queue(), "the head job to end")
    site.slurm("scontrol", "requeue", site.head)
    site.until(lambda: site.slurm.field(old, "JobState") == "CANCELLED", "the old worker to go", 40)
    assert site.finish() == due
