"""Gives a build its version, and writes that into the package, which then needs no git."""

import atexit
import os
import re
import runpy
import shutil
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


def find_version() -> str:
    """Return the sources' own version. If they know no commit, LINTDASK_COMMIT may name it."""
    source = Path(__file__).parent / "lintdask" / "_version.py"
    version = runpy.run_path(str(source))["__version__"]
    public, _, local = version.partition("+")
    commit = os.environ.get("LINTDASK_COMMIT")
    if local != "unknown" or not commit:
        return version
    if not re.fullmatch(r"[0-9a-f]{7,64}", commit):
        raise ValueError(
            f"LINTDASK_COMMIT is {commit!r}, which is not the hash of a commit. "
            "Set it to what `git rev-parse HEAD` prints, or leave it empty."
        )
    return f"{public}+g{commit[:7]}"


class VersionHook(BuildHookInterface):
    """Adds `lintdask/_version.txt` to a wheel or an sdist."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        # Hatch calls the kind of build its version. An editable install follows the checkout.
        if version == "editable":
            return
        # In the checkout, the file would outlive a failed build and hide every later commit.
        folder = tempfile.mkdtemp()
        atexit.register(shutil.rmtree, folder)
        file = Path(folder) / "_version.txt"
        file.write_text(f"{self.metadata.version}\n", "utf-8")
        build_data["force_include"][str(file)] = "lintdask/_version.txt"
