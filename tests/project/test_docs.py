"""The docs' examples run, and their links lead somewhere."""

import re
import sys

import pytest

import lintdask as ld
from lintdask.cli.flags import TARGET_OPTIONS
from lintdask.jobs.file import TABLES

from ..helpers import ROOT
from ..processes import run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    """The fenced blocks to run: python, toml (saved under the name in its first line) and bash."""
    return re.findall(r"^```(python|bash|toml)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_the_examples_in_the_docs_run(page, tmp_path):
    (tmp_path / "workflows").symlink_to(ROOT / "workflows")
    blocks = examples(page)
    for text in (text for language, text in blocks if language == "toml"):
        (tmp_path / text.split()[1]).write_text(text, "utf-8")
    python, bash = (
        "\n".join(text for kind, text in blocks if kind == k) for k in ("python", "bash")
    )
    run(sys.executable, "-W", "error::UserWarning", "-c", python, cwd=tmp_path)
    run("bash", "-euc", bash, cwd=tmp_path, DASK_SCHEDULER="threads")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_in_the_docs_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_reference_names_every_option():
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    declared = [option for table in TABLES.values() for option in table]
    for name in {*(option.name for option in declared), *ld.__all__} - {"__version__"}:
        assert f"`{name}" in text, name
    assert TARGET_OPTIONS.flag in text
