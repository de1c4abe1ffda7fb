"""The GitHub workflow, the pre-commit hook and the make targets."""

import re
import sys
import tomllib

import pytest
import yaml
from ruff import find_ruff_bin

from ..helpers import ROOT
from ..processes import run
from .checkouts import PLAIN_GIT, commit_all, copy_from_project, git

WORKFLOW = ROOT / ".github" / "workflows" / "ci.yml"
(JOB,) = yaml.safe_load(WORKFLOW.read_text())["jobs"].values()
PYTHONS = JOB["strategy"]["matrix"]["python"]
CHECK_WORKFLOW = ["check-jsonschema", "--builtin-schema", "vendor.github-workflows"]


class TestWorkflow:
    def test_it_follows_the_schema(self):
        assert "ok" in run(*CHECK_WORKFLOW, WORKFLOW).stdout

    def test_a_broken_one_is_rejected(self, tmp_path):
        broken = tmp_path / "ci.yml"
        broken.write_text(WORKFLOW.read_text().replace("runs-on:", "run-on:"))
        assert "Schema validation errors" in run(*CHECK_WORKFLOW, broken, status=1).stdout

    def test_it_runs_the_oldest_python_allowed_and_that_of_the_image(self):
        oldest, newest = PYTHONS
        project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
        assert project["requires-python"] == f">={oldest}"
        assert f"FROM python:{newest}-slim" in (ROOT / "Dockerfile").read_text()
        assert f"Python {oldest} and {newest}" in (ROOT / "CONTRIBUTING.md").read_text()

    def test_it_fetches_every_commit_for_the_version(self):
        assert JOB["steps"][0]["uses"].startswith("actions/checkout@")
        assert JOB["steps"][0]["with"]["fetch-depth"] == 0

    @pytest.mark.parametrize("python", PYTHONS)
    def test_it_lints_and_tests_on_the_python_of_the_matrix(self, python, tmp_path):
        _, setup, step = JOB["steps"]
        assert setup["with"]["python-version"] == "${{ matrix.python }}"
        copy_from_project([".ci", "Makefile", "pyproject.toml"], tmp_path)
        chosen = step["env"]["PYTHON"].replace("${{ matrix.python }}", python)
        dry_run = {"MAKEFLAGS": "--dry-run", "VENV": ".venv"}
        said = run("bash", "-c", step["run"], cwd=tmp_path, PYTHON=chosen, **dry_run).stdout
        assert f"python{python} -m venv .venv" in said.splitlines()
        assert ".venv/bin/ruff check" in said
        assert ".venv/bin/python -m pytest" in said


@pytest.mark.slow
def test_the_hook_stops_bad_commits_and_lets_a_good_one_pass(tmp_path, monkeypatch):
    monkeypatch.setenv("PRE_COMMIT_HOME", str(tmp_path / "cache"))
    clone = tmp_path / "clone"
    copy_from_project([".pre-commit-config.yaml", "pyproject.toml"], clone)
    commit_all(clone)
    (clone / ".venv" / "bin").mkdir(parents=True)
    (clone / ".venv" / "bin" / "ruff").symlink_to(find_ruff_bin())
    run(sys.executable, "-m", "pre_commit", "install", cwd=clone, **PLAIN_GIT)

    def commit(code, status):
        (clone / "new.py").write_text(code)
        git(clone, "add", "new.py")
        return git(clone, "commit", "--message", "Add a file", status=status).stderr

    assert re.search(r"ruff check\.+Failed", commit("import os\n", status=1))
    assert re.search(r"ruff format\.+Failed", commit("x=1\n", status=1))
    assert (clone / "new.py").read_text() == "x = 1\n"
    assert commit("x = 1\n", status=0).count("Passed") == 2


def test_the_page_names_every_make_target_but_the_demo():
    targets = re.search(r"^\.PHONY: (.*)", (ROOT / "Makefile").read_text(), re.MULTILINE)[1]
    named = re.findall(
        r"(?:^|`)make ([\w-]+)", (ROOT / "CONTRIBUTING.md").read_text(), re.MULTILINE
    )
    assert set(named) == set(targets.split()) - {"demo"}
