"""A private Slurm of one node on loopback, which shares nothing with the machine's own."""

import getpass
import os
import re
import shutil
import socket
import subprocess
from contextlib import contextmanager

import pytest

from ..processes import Processes, environment, free_port, wait_for

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "scontrol")


class Slurm:
    """Slurm's commands, aimed at the private controller. Times are seconds since 1970."""

    def __init__(self, configuration):
        inherited = {
            name: value
            for name, value in environment().items()
            if not re.match("SLURM|SBATCH|SQUEUE|SCANCEL", name)
        }
        self.variables = inherited | {"SLURM_CONF": str(configuration)}

    def __call__(self, *command, check=True, cwd=None, **env):
        done = subprocess.run(
            [str(word) for word in command],
            env=self.variables | env,
            cwd=cwd,
            capture_output=True,
            text=True,
            timeout=60,
        )
        assert not (check and done.returncode), done.stdout + done.stderr
        return done.stdout.strip()

    def field(self, job, name):
        shown = self("scontrol", "show", "job", job, SLURM_TIME_FORMAT="%s")
        return re.search(rf"\b{name}=(\S*)", shown)[1]

    def queue(self, *filters):
        """The ids of the jobs that have not ended."""
        return self("squeue", "--noheader", "--format=%i", *filters).split()

    def partition(self, name, state):
        self("scontrol", "update", f"PartitionName={name}", f"State={state}")

    def clear(self):
        if jobs := self.queue():
            self("scancel", *jobs, check=False)
        wait_for(lambda: not self.queue(), "an empty queue", 60, pause=0.2)


def settings(folder, host):
    user = getpass.getuser()
    return f"""\
ClusterName=lintdask
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={free_port()}
SlurmdPort={free_port()}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
# A requeued job waits for its credential to expire.
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/node.pid
ProctrackType=proctrack/linuxproc
MailProg={shutil.which("true")}
KillWait=10
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
# The node claims room for a head job and one worker job, whatever the machine has.
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=3 RealMemory=16384
PartitionName=heads Nodes=ALL Default=YES
PartitionName=workers Nodes=ALL
"""


@contextmanager
def private_slurm(folder):
    path = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
    found = {name: shutil.which(name, path=path) for name in PROGRAMS}
    if missing := [name for name in PROGRAMS if not found[name]]:
        pytest.fail(
            f"Slurm is not installed: {', '.join(missing)} not found. On Debian: "
            "apt-get install --no-install-recommends slurm-wlm munge",
            pytrace=False,
        )
    host = socket.gethostname()
    if socket.gethostbyname(host) != "127.0.0.1":
        pytest.fail(
            f"Slurm listens on the address of {host}, so /etc/hosts must make that 127.0.0.1.",
            pytrace=False,
        )
    key, configuration = folder / "munge.key", folder / "slurm.conf"
    key.touch(0o600)
    key.write_bytes(os.urandom(128))
    (folder / "spool").mkdir()
    configuration.write_text(settings(folder, host.partition(".")[0]))
    slurm = Slurm(configuration)
    with Processes(folder) as processes:
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        # --force accepts a socket in a folder that other users cannot enter.
        options = ["--foreground", "--force", f"--socket={folder}/munge.socket", *files]
        daemons = [processes.start(found["munged"], *options)]

        def until(condition, what):
            wait_for(lambda: any(d.poll() is not None for d in daemons) or condition(), what, 60)
            assert all(d.poll() is None for d in daemons), "\n".join(d.said() for d in daemons)

        until((folder / "munge.socket").exists, "munge")
        for name in ("slurmctld", "slurmd"):
            daemons.append(processes.start(found[name], "-D", SLURM_CONF=str(configuration)))
        until(lambda: slurm("sinfo", "-h", "-o", "%T", check=False) == "idle", "an idle node")
        yield slurm
