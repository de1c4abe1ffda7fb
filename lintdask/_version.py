"""The version of this copy of lintdask, which names the commit that it was made from.

This file has the same bytes in every copy. What a build learns stands in `_version.txt` beside it,
and what `git archive` learns stands in `.git_archival.txt`.
"""

import os
import re
from pathlib import Path

#: The release that the commits lead to.
_NEXT_RELEASE = "0.2.0"

_PACKAGE = Path(__file__).resolve().parent
_ROOT = _PACKAGE.parent

#: Git sets these for its hooks, where they would turn our questions to another repository.
_REDIRECTIONS = {
    "GIT_COMMON_DIR",
    "GIT_DIR",
    "GIT_INDEX_FILE",
    "GIT_OBJECT_DIRECTORY",
    "GIT_WORK_TREE",
}


def _find_version() -> str:
    if built := _read(_PACKAGE / "_version.txt"):
        return built.strip()
    return _version_of_sources() or f"{_NEXT_RELEASE}.dev0+unknown"


def _version_of_sources() -> str | None:
    """Return the version of lintdask's own archive or checkout, if the package lies in one."""
    archival = _read(_ROOT / ".git_archival.txt")
    # Another project that holds a copy of the package may have such a file, and a repository, too.
    if "project: lintdask" not in archival.splitlines():
        return None
    if archived := re.search(r"^commit: ([0-9a-f]+)$", archival, re.MULTILINE):
        return _version_of_commit(archived[1])
    if not os.path.exists(_ROOT / ".git"):
        return None
    return _version_of_checkout()


def _version_of_checkout() -> str | None:
    """Ask git. Return None if it is missing, refuses, or answers for a repository further up."""
    place = _git("rev-parse", "--is-shallow-repository", "--show-prefix", "HEAD")
    if place is None:
        return None
    shallow, *path_from_top, commit = place.split()
    if path_from_top:
        return None

    # A shallow clone would count only the commits that it has fetched.
    count = "0" if shallow == "true" else _git("rev-list", "--count", commit, "--")
    changes = _git("status", "--porcelain", "--untracked-files=normal", "--", _PACKAGE.name)
    if count is None or changes is None:
        return None
    version = _version_of_commit(commit, int(count))
    return f"{version}.dirty" if changes else version


def _version_of_commit(commit: str, count: int = 0) -> str:
    return f"{_NEXT_RELEASE}.dev{count}+g{commit[:7]}"


def _git(*arguments: str) -> str | None:
    """Return what git prints, or None if it fails."""
    import subprocess  # An installed copy never comes here, and need not wait for this import.

    environment = {name: value for name, value in os.environ.items() if name not in _REDIRECTIONS}
    try:
        done = subprocess.run(
            # With a lock on the index, a worker that starts could make the user's commit fail.
            ["git", "--no-optional-locks", *arguments],
            cwd=_ROOT,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=10,
            check=True,
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return done.stdout.decode(errors="replace")


def _read(path: Path) -> str:
    """Return the file's text, or an empty string if it cannot be read."""
    try:
        return path.read_text("utf-8", errors="replace")
    except OSError:
        return ""


__version__ = _find_version()
