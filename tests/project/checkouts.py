"""Small git repositories of the package, as it now is in the working tree."""

import os
import re
import shutil

from ..helpers import ROOT
from ..processes import run

BESIDE_THE_PACKAGE = [
    ".git_archival.txt",
    ".gitattributes",
    ".gitignore",
    "LICENSE",
    "README.md",
    "hatch_build.py",
    "pyproject.toml",
]
#: The user's own settings might sign commits, run hooks, or trust every folder.
PLAIN_GIT = {"GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1"}


def git(folder, *arguments, **options):
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    return run("git", *author, *arguments, cwd=folder, **PLAIN_GIT, **options)


def commit_all(folder):
    """Commit everything, in a new repository if there is none, and return the short hash."""
    git(folder, "init")
    git(folder, "add", ".")
    git(folder, "commit", "--allow-empty", "--message", f"Change {folder.name}")
    return git(folder, "rev-parse", "HEAD").stdout[:7]


def copy_from_project(names, folder):
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        if (ROOT / name).is_dir():
            shutil.copytree(
                ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        else:
            shutil.copy(ROOT / name, folder)


def make_checkout(folder):
    """Make a repository of one commit and no tags, and return the commit's short hash."""
    copy_from_project(["lintdask", *BESIDE_THE_PACKAGE], folder)
    # When the tests run in an archive of the project, git has already filled this in.
    archival = folder / ".git_archival.txt"
    archival.write_text(re.sub("[0-9a-f]{40}", "$Format:%H$", archival.read_text()))
    return commit_all(folder)
