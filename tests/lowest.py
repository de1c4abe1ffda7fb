"""Print constraints that hold each dependency to the lowest version that it may have."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())[
        "project"
    ]
    extras = [line for lines in project["optional-dependencies"].values() for line in lines]
    for line in dict.fromkeys([*project["dependencies"], *extras]):
        if bound := re.fullmatch(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", line):
            print(f"{bound[1]}=={bound[2]}")
