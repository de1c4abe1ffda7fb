"""The docs' examples run, and their links lead somewhere."""

import re
import sys

import pytest

import lintdask as ld
from lintdask.cli.flags import TARGET_OPTIONS
from lintdask.jobs.file import TABLES

from ..helpers import ROOT
from ..processes import run

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, kinds="python|bash|toml"):
    """The fenced blocks to run: python, toml (saved under the name in its first line) and bash."""
    return re.findall(rf"^```({kinds})\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def output_of(page, folder):
    """Run a page's Python as one program, and its commands in order before and after that."""
    (folder / "workflows").symlink_to(ROOT / "workflows")
    blocks, printed = examples(page), ""
    for text in (text for language, text in blocks if language == "toml"):
        (folder / text.split()[1]).write_text(text, "utf-8")
    first = next((i for i, (kind, _) in enumerate(blocks) if kind == "python"), len(blocks))
    for kind, some in (("bash", blocks[:first]), ("python", blocks), ("bash", blocks[first:])):
        command = (
            ["bash", "-eu"] if kind == "bash" else [sys.executable, "-W", "error::UserWarning"]
        )
        if code := "\n".join(text for own, text in some if own == kind):
            done = run(*command, "-c", code, cwd=folder)
            printed += done.stdout + done.stderr
    return printed.replace(f"{folder}/", "")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_the_examples_in_the_docs_run_and_print_what_is_shown(page, tmp_path):
    printed = output_of(page, tmp_path)
    for _, text in examples(page, "text"):
        for line in text.splitlines():  # A p-value depends on the versions of NumPy and SciPy.
            assert line.partition("(p =")[0] in printed


@pytest.mark.parametrize("name", ["cosmology", "population", "posterior"])
def test_the_worked_examples_show_their_own_code(name):
    script = (ROOT / "workflows" / "examples" / f"{name}.py").read_text("utf-8")
    shown = re.search(r"^# --- .*?\n(.*?)^# ---$", script, re.S | re.M)[1]
    assert ("py", shown) in examples(ROOT / "docs" / "examples.md", "py")


def test_the_readme_lists_every_page():
    text = PAGES[0].read_text("utf-8")
    for page in PAGES[1:]:
        assert f"({page.relative_to(ROOT).as_posix()})" in text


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
