"""The version names the commit, however the package came to be where it is."""

import json
import os
import re
import shutil
import sys
import tomllib
import zipfile
from typing import NamedTuple

import pytest
import yaml
from packaging.version import Version

from ..helpers import ROOT
from ..processes import run
from .checkouts import PLAIN_GIT, commit_all, copy_from_project, git, make_checkout

UNKNOWN = "0.2.0.dev0+unknown"
PIP = [sys.executable, "-m", "pip", "--quiet"]
IMPORT = """if True:
    import json, sys
    started = []
    sys.addaudithook(lambda event, _: event == "subprocess.Popen" and started.append(event))
    sys.path[:0] = sys.argv[1:]
    import lintdask
    print(json.dumps([lintdask.__version__, lintdask.__file__, len(started)]))
"""


class Imported(NamedTuple):
    version: str
    file: str
    subprocesses: int


def imported(*path, python=sys.executable, **env):
    """Import lintdask in a new process, in which it must say nothing and have a sound version."""
    done = run(python, "-I", "-W", "error", "-c", IMPORT, *path, **PLAIN_GIT, **env)
    assert done.stderr == ""
    found = Imported(*json.loads(done.stdout))
    assert str(Version(found.version)) == found.version
    assert Version(found.version) > Version("0.1.0")
    return found


def version_in(folder, **env):
    found = imported(folder, **env)
    assert found.file == str(folder / "lintdask" / "__init__.py")
    return found.version


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.delenv("LINTDASK_COMMIT", raising=False)


@pytest.fixture
def checkout(tmp_path):
    return tmp_path / "checkout"


@pytest.fixture
def commit(checkout):
    """The second and last commit of `checkout`."""
    make_checkout(checkout)
    return commit_all(checkout)


@pytest.fixture
def other_project(tmp_path):
    folder = tmp_path / "other"
    folder.mkdir()
    commit_all(folder)
    return folder


def archive(checkout, folder):
    file = folder.with_suffix(".zip")
    git(checkout, "archive", "--output", file, "HEAD")
    shutil.unpack_archive(file, folder)
    return folder


def append_to(path):
    with path.open("a") as file:
        file.write("# A change.\n")


class TestSources:
    def test_a_clone_counts_its_commits_and_names_the_last(self, checkout, commit):
        assert version_in(checkout) == f"0.2.0.dev2+g{commit}"
        git(checkout, "tag", "v0.1.0")
        assert version_in(checkout) == f"0.2.0.dev2+g{commit}"

    @pytest.mark.slow
    def test_a_shallow_clone(self, checkout, commit, tmp_path):
        git(tmp_path, "clone", "--depth=1", checkout.as_uri(), "shallow")
        assert version_in(tmp_path / "shallow") == f"0.2.0.dev0+g{commit}"

    @pytest.mark.slow
    def test_a_second_working_tree_has_its_own_commit(self, checkout, commit, tmp_path):
        git(checkout, "worktree", "add", tmp_path / "tree")
        later = commit_all(tmp_path / "tree")
        assert version_in(tmp_path / "tree") == f"0.2.0.dev3+g{later}"

    @pytest.mark.slow
    @pytest.mark.parametrize(
        ("name", "mark"),
        [("lintdask/errors.py", ".dirty"), ("lintdask/new.py", ".dirty"), ("README.md", "")],
    )
    def test_changes_to_the_package_are_marked(self, name, mark, checkout, commit):
        git(checkout, "config", "status.showUntrackedFiles", "no")
        append_to(checkout / name)
        assert version_in(checkout) == f"0.2.0.dev2+g{commit}{mark}"
        git(checkout, "add", ".")
        assert version_in(checkout) == f"0.2.0.dev2+g{commit}{mark}"

    def test_importing_does_not_write_to_the_repository(self, checkout, commit):
        os.utime(checkout / "lintdask" / "errors.py", (1, 1))  # Git would like to note this time.
        before = (checkout / ".git" / "index").read_bytes()
        assert version_in(checkout) == f"0.2.0.dev2+g{commit}"
        assert (checkout / ".git" / "index").read_bytes() == before

    def test_an_archive_even_once_it_is_committed_elsewhere(self, checkout, commit, tmp_path):
        folder = archive(checkout, tmp_path / "archive")
        assert version_in(folder) == f"0.2.0.dev0+g{commit}"
        commit_all(folder)
        assert version_in(folder) == f"0.2.0.dev0+g{commit}"


class TestOtherRepositories:
    @pytest.mark.slow
    @pytest.mark.parametrize("archival", [None, "commit: $Format:%H$\n", f"commit: {'a' * 40}\n"])
    def test_the_package_at_the_top_of_one(self, archival, other_project):
        copy_from_project(["lintdask"], other_project)
        if archival:
            (other_project / ".git_archival.txt").write_text(archival)
        commit_all(other_project)
        assert version_in(other_project) == UNKNOWN

    def test_the_whole_project_in_a_folder_of_one(self, other_project):
        folder = other_project / "vendored"
        make_checkout(folder)
        shutil.rmtree(folder / ".git")
        commit_all(other_project)
        assert version_in(folder) == UNKNOWN
        (folder / ".git").mkdir()  # Git passes over an empty one, and looks further up.
        assert version_in(folder) == UNKNOWN

    def test_an_import_from_a_hook_of_one(self, checkout, commit, other_project):
        hook = {
            "GIT_DIR": str(other_project / ".git"),
            "GIT_INDEX_FILE": str(other_project / ".git" / "index"),
            "GIT_WORK_TREE": str(other_project),
        }
        assert version_in(checkout, **hook) == f"0.2.0.dev2+g{commit}"


@pytest.mark.usefixtures("commit")
class TestWhenGitCannotSay:
    def test_there_is_no_git(self, checkout, tmp_path):
        assert version_in(checkout, PATH=str(tmp_path)) == UNKNOWN

    def test_the_clone_is_somebody_elses(self, checkout, monkeypatch):
        if os.geteuid() == 0:
            os.chown(checkout, 12345, 12345)
        else:
            monkeypatch.setenv("GIT_TEST_ASSUME_DIFFERENT_OWNER", "1")
        assert "safe.directory" in git(checkout, "status", status=128).stderr
        assert version_in(checkout) == UNKNOWN

    def test_nothing_is_committed_yet(self, checkout):
        shutil.rmtree(checkout / ".git")
        git(checkout, "init")
        assert version_in(checkout) == UNKNOWN

    def test_the_index_is_damaged(self, checkout):
        (checkout / ".git" / "index").write_bytes(b"half")
        assert version_in(checkout) == UNKNOWN


def new_python(folder):
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    return folder / "bin" / "python"


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    """Runs the build backend, which is installed once: pip would install it for every build."""
    system = tomllib.loads((ROOT / "pyproject.toml").read_text())["build-system"]
    python = new_python(tmp_path_factory.mktemp("backend"))
    run(*PIP, "--python", python, "install", *system["requires"])

    def build(kind, sources, **env):
        out = tmp_path_factory.mktemp(kind)
        code = f"import {system['build-backend']} as backend; backend.build_{kind}({str(out)!r})"
        run(python, "-I", "-c", code, cwd=sources, **env)
        (built,) = out.iterdir()
        return built

    return build


def assert_wheel_has(version, wheel, folder):
    """Its metadata and its package agree, with no help from git, and no code was rewritten."""
    with zipfile.ZipFile(wheel) as file:
        names = file.namelist()
        file.extractall(folder)
    assert names.count("lintdask/_version.txt") == 1
    (metadata,) = folder.glob("*.dist-info/METADATA")
    assert f"Version: {version}" in metadata.read_text().splitlines()
    assert imported(folder) == (version, str(folder / "lintdask" / "__init__.py"), 0)
    source = "lintdask/_version.py"
    assert (folder / source).read_bytes() == (ROOT / source).read_bytes()


class TestBuilds:
    @pytest.mark.slow
    def test_a_wheel_of_a_clone(self, build, checkout, commit, other_project):
        append_to(checkout / "lintdask" / "errors.py")
        wheel = build("wheel", checkout, LINTDASK_COMMIT="a" * 40)  # Git knows better.
        assert_wheel_has(f"0.2.0.dev2+g{commit}.dirty", wheel, other_project)
        assert not (checkout / "lintdask" / "_version.txt").exists()

    def test_a_wheel_of_an_archive(self, build, checkout, commit, tmp_path):
        wheel = build("wheel", archive(checkout, tmp_path / "archive"))
        assert_wheel_has(f"0.2.0.dev0+g{commit}", wheel, tmp_path / "site")

    @pytest.mark.slow
    def test_an_sdist_and_a_wheel_of_that(self, build, checkout, commit, other_project, tmp_path):
        version = f"0.2.0.dev2+g{commit}"
        run("tar", "-xf", build("sdist", checkout), cwd=other_project)
        sources = other_project / f"lintdask-{version}"
        assert version_in(sources) == version
        assert_wheel_has(version, build("wheel", sources), tmp_path / "site")

    @pytest.mark.slow
    def test_an_editable_install_follows_the_checkout(self, checkout, commit, tmp_path):
        python = new_python(tmp_path / "venv")
        run(*PIP, "--python", python, "install", "--no-deps", "--editable", checkout)
        (packages,) = tmp_path.glob("venv/lib/*/site-packages")
        assert (packages / f"lintdask-0.2.0.dev2+g{commit}.dist-info").is_dir()
        assert imported(python=python).version == f"0.2.0.dev2+g{commit}"
        later = commit_all(checkout)
        found = imported(python=python)
        assert found.version == f"0.2.0.dev3+g{later}"
        assert found.subprocesses > 0


class TestTheImage:
    """Its build of the package, from the files that the Dockerfile copies, but without Docker."""

    @pytest.fixture
    def sources(self, tmp_path):
        dockerfile = (ROOT / "Dockerfile").read_text()
        for names in re.findall(r"^COPY (.*) /src/", dockerfile, re.MULTILINE):
            copy_from_project(names.split(), tmp_path / "src")
        return tmp_path / "src"

    def test_compose_passes_the_commit_on_to_pip(self):
        services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
        assert services["scheduler"]["build"]["args"] == {"LINTDASK_COMMIT": "${LINTDASK_COMMIT:-}"}
        assert '\nARG LINTDASK_COMMIT=""\nRUN pip install' in (ROOT / "Dockerfile").read_text()

    @pytest.mark.slow
    @pytest.mark.parametrize(
        ("given", "version"),
        [("0012345" + "f" * 33, "0.2.0.dev0+g0012345"), ("", UNKNOWN)],
        ids=["with", "without"],
    )
    def test_with_and_without_a_commit(self, given, version, build, sources, tmp_path):
        wheel = build("wheel", sources, LINTDASK_COMMIT=given)
        assert_wheel_has(version, wheel, tmp_path / "site")

    def test_what_is_no_commit_is_refused(self, build, sources):
        with pytest.raises(AssertionError, match="LINTDASK_COMMIT is 'main', which is not the"):
            build("wheel", sources, LINTDASK_COMMIT="main")
