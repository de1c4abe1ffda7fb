"""The Compose file's own commands and health checks, run as local processes."""

import datetime as dt
import json
import re
import subprocess
import urllib.request

import numpy as np
import pytest
import yaml

import lintdask as ld

from ..helpers import ROOT
from ..processes import Processes, environment, free_port, run, wait_for
from .test_workflows import assert_one_sound_run, here

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
ONE_SHOT = {"prepare", "job"}


def test_the_file_follows_the_schema():
    run("check-jsonschema", "--builtin-schema", "vendor.compose-spec", ROOT / "docker-compose.yml")


@pytest.mark.parametrize("name", SERVICES)
def test_each_service_is_confined(name):
    service = SERVICES[name]
    assert (service["image"], service["volumes"]) == ("lintdask:local", ["data:/data"])
    assert service["mem_limit"] and ("healthcheck" in service) == (name not in ONE_SHOT)
    hosts = {port.split(":")[0] for port in service.get("ports", ())}
    assert hosts == ({"127.0.0.1"} if name in ("scheduler", "prefect") else set())


def test_the_worker_can_be_scaled():
    assert not {"ports", "container_name"} & set(SERVICES["worker"])


def test_one_service_builds_the_image_for_every_documented_command():
    (builder,) = (name for name, service in SERVICES.items() if "build" in service)
    assert "profiles" not in SERVICES[builder]
    assert all(SERVICES[name]["pull_policy"] == "never" for name in set(SERVICES) - {builder})

    def needs(name):
        return {name}.union(*map(needs, SERVICES[name].get("depends_on", ())))

    assert builder in needs("job") & needs("flow")


def test_the_image_compiles_as_its_own_user_from_files_that_exist():
    lines = (ROOT / "Dockerfile").read_text().splitlines()
    (user,) = (i for i, line in enumerate(lines) if line.startswith("USER"))
    assert lines[user] == "USER 1000" and any("compile_kernels.py" in line for line in lines[user:])
    allowed = (ROOT / ".dockerignore").read_text().split()
    copied = [word for line in lines if line.startswith("COPY") for word in line.split()[1:-1]]
    assert "lintdask" in copied
    for source in copied:
        assert (ROOT / source).exists() and f"!{source}" in allowed


class Stack:
    """Starts services with the container network turned into loopback and free ports."""

    def __init__(self, processes, **variables):
        self.processes, self.variables, self.started = processes, variables, {}
        self.site = processes.folder / "data"
        self.site.mkdir()
        self.ports = {port: str(free_port()) for port in ("8786", "8787", "8790", "4200", "8080")}

    def local(self, text):
        text = re.sub(
            r"\$\{(\w+):-(.*?)\}", lambda found: self.variables.get(found[1], found[2]), text
        )
        text = re.sub(rf"0\.0\.0\.0|(?<=//)({'|'.join(SERVICES)})(?=:)", "127.0.0.1", text)
        return here(
            re.sub(rf"\b({'|'.join(self.ports)})\b", lambda found: self.ports[found[0]], text),
            self.site,
        )

    def start(self, name):
        service = SERVICES[name]
        for other in service.get("depends_on", ()):
            if other not in self.started:
                self.start(other)
        env = {key: self.local(value) for key, value in service.get("environment", {}).items()}
        process = self.processes.start(*map(self.local, service["command"]), cwd=self.site, **env)
        self.started[name] = process
        if name in ONE_SHOT:
            assert process.wait(120) == 0, process.said()
        else:
            wait_for(lambda: process.poll() is not None or self.healthy(name), name, pause=0.5)
            assert process.poll() is None, process.said()
        return process

    def healthy(self, name):
        _, *test = map(self.local, SERVICES[name]["healthcheck"]["test"])
        return (
            subprocess.run(test, env=environment(), capture_output=True, check=False).returncode
            == 0
        )

    def fetch(self, url, data=None):
        request = urllib.request.Request(
            self.local(url), data, {"Content-Type": "application/json"}
        )
        with urllib.request.urlopen(request, timeout=30) as response:
            return response.read().decode()


@pytest.mark.slow
def test_the_one_shot_job_on_two_workers(tmp_path):
    with Processes(tmp_path) as processes:
        stack = Stack(processes)
        assert not stack.healthy("scheduler")
        stack.start("worker")
        stack.ports["8790"] = str(free_port())
        stack.start("worker")
        assert "Connecting to the scheduler" in stack.start("job").said()
        assert "Bokeh" in stack.fetch("http://scheduler:8787/status")
        assert json.loads(stack.fetch("http://scheduler:8787/json/counts.json"))["workers"] == 2
    assert_one_sound_run(stack.site)


@pytest.mark.slow
def test_prefects_schedule_fires_and_a_complete_run_appears(tmp_path, monkeypatch):
    monkeypatch.setenv("PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS", "2")
    monkeypatch.setenv("PREFECT_RUNNER_POLL_FREQUENCY", "2")
    with Processes(tmp_path) as processes:
        stack = Stack(processes, LINTDASK_CRON="* * * * * */20")
        flow = stack.start("flow")

        def completed():
            runs = json.loads(stack.fetch("http://prefect:4200/api/flow_runs/filter", b"{}"))
            assert not [
                each for each in runs if each["state_name"] in ("AwaitingRetry", "Crashed")
            ], flow.said()
            return [each for each in runs if each["state_type"] == "COMPLETED"]

        done = wait_for(completed, "a scheduled run", 180, pause=1)[0]
    assert done["auto_scheduled"] and done["empirical_policy"]["retries"] == 3
    due = dt.datetime.fromisoformat(done["expected_start_time"])
    assert f"for {due.isoformat()}" in flow.said()
    points = ld.read_samples(stack.site / "runs" / f"{due:%Y-%m-%d}.zarr").compute()
    assert np.isfinite(points).all()
    assert points.sum() != 0
