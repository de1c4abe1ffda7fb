"""The docs' examples run, and their links lead somewhere."""

import inspect
import re
import sys
import textwrap

import pytest

import lintdask as ld
from lintdask.cli.flags import TARGET_OPTIONS
from lintdask.jobs.file import TABLES
from lintdask.sampling.pipeline import draw_points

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


def assert_prints_what_is_shown(printed, page):
    """Whole lines are compared, up to a p-value, which depends on NumPy's and SciPy's versions."""

    def lines_of(text):
        return [line.partition("(p =")[0].rstrip() for line in text.splitlines()]

    for _, shown in examples(page, "text"):
        for line in lines_of(shown):
            assert line in lines_of(printed)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_the_examples_in_the_docs_run_and_print_what_is_shown(page, tmp_path):
    assert_prints_what_is_shown(output_of(page, tmp_path), page)


def test_no_page_shows_output_that_is_not_compared():
    not_run = [page.name for page in PAGES if examples(page, "text") and not examples(page)]
    assert not_run == ["examples.md"]  # tests/workflows runs its scripts, and compares.


@pytest.mark.parametrize("name", ["cosmology", "population", "posterior"])
def test_the_worked_examples_show_their_own_code(name):
    script = (ROOT / "workflows" / "examples" / f"{name}.py").read_text("utf-8")
    shown = re.search(r"^# --- .*?\n(.*?)^# ---$", script, re.S | re.M)[1]
    assert ("py", shown) in examples(ROOT / "docs" / "examples.md", "py")


def test_the_map_shows_the_pipeline_as_it_is():
    ((_, shown),) = examples(ROOT / "docs" / "architecture.md", "py")
    assert textwrap.indent(shown, "    ") in inspect.getsource(draw_points)


def test_the_map_names_only_files_that_are_there():
    files = [
        path.as_posix() for top in ("lintdask", "tests") for path in (ROOT / top).rglob("*.py")
    ]
    named = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs" / "architecture.md").read_text("utf-8"))
    assert named
    assert not [name for name in named if not any(file.endswith(f"/{name}") for file in files)]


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


@pytest.mark.parametrize("link", ["absent.md", "#absent", "page.md#absent"])
def test_a_link_that_leads_nowhere_is_noticed(link, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"# Title\n\n[Good](#title) and [bad]({link}).\n")
    with pytest.raises(AssertionError, match="absent"):
        test_links_in_the_docs_lead_somewhere(page)


def test_the_reference_names_every_option():
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    declared = [option for table in TABLES.values() for option in table]
    for name in {*(option.name for option in declared), *ld.__all__} - {"__version__"}:
        assert f"`{name}" in text, name
    assert TARGET_OPTIONS.flag in text
