"""The manual's examples run, its links lead somewhere, and its reference is whole."""

import re
from pathlib import Path

import pytest

import dbharness
from dbharness import errors
from dbharness.plugin import options

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"```(?:python|sql|ini(?=\n# pytest))\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize(
    ("page", "tests"),
    [("README.md", 1), ("docs/getting-started.md", 2), ("docs/isolation.md", 3), ("docs/scheduling.md", 2)],
)
def test_a_pages_files_record_and_replay(project, page, tests):
    for block in blocks(page):
        project.write(re.match(r"(?:#|--) (\S+)", block)[1], block)
    project.uses("postgres", "mysql", "redis").record().assert_outcomes(passed=tests)
    project.replay().assert_outcomes(passed=tests)


def test_the_snippets_of_the_pool_adbc_and_cassette_pages(project):
    code = "\n".join(block for name in ("pools", "adbc", "cassettes") for block in blocks(f"docs/{name}.md"))
    project.write("test_it.py", f"import pytest\nclass Money: ...\n{code}")
    project.uses("postgres").record().assert_outcomes(passed=2)
    project.replay().assert_outcomes(passed=2)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links():
    broken = []
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)]*))?\)", page.read_text()):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_reference_names_everything(project):
    settings = set(
        re.findall(r"(?m)^  (--(?:db|adbc)-[\w-]+|(?:db|adbc)_\w+)", project.replay("-h").stdout.str())
    )
    fixtures = set(
        re.findall(r"(?m)^(\w+) .*-- .*dbharness/plugin", project.replay("--fixtures").stdout.str())
    )
    markers = {re.match(r"\w+", marker)[0] for marker in options.MARKERS}
    raised = {name for name in dbharness.__all__ if isinstance(getattr(errors, name, None), type)}
    assert {"--db-reuse", "db_volatile", "db_session", "db_live", "ServerError"} <= (
        names := settings | fixtures | markers | raised
    )
    reference = (ROOT / "docs" / "reference.md").read_text()
    assert [name for name in names if not re.search(rf"`{name}[`(]", reference)] == []


def test_the_architecture_page_names_files_that_exist():
    page = (ROOT / "docs" / "architecture.md").read_text()
    paths = set(re.findall(r"`(\w+/[\w/]*(?:\.py)?)`", page))
    package = Path(dbharness.__file__).parent
    assert "run/routing.py" in paths
    assert [path for path in paths if not (package / path).exists() and not (ROOT / path).exists()] == []
