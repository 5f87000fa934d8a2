"""Each page's examples run in order, as one script in an empty folder."""

import re
import shlex
import shutil

import pytest

from tests.support import ROOT, python

PAGES = {path.name: path for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}
TUTORIALS = {path.name: path for path in (ROOT / "docs" / "tutorials").glob("*.md")}
"""test_tutorials.py runs these."""
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks(page):
    return BLOCK.findall(PAGES[page].read_text("utf-8"))


@pytest.mark.manual
@pytest.mark.parametrize("page", sorted(filter(blocks, PAGES)))
def test_the_examples_run(page, tmp_path):
    parts = []
    shutil.copy(ROOT / "docs" / "images" / "island.png", tmp_path)
    for language, text in blocks(page):
        if language == "toml":
            (tmp_path / text.split()[1]).write_text(text)
        elif language == "python":
            parts.append(text)
        else:
            parts += [f"assert main({shlex.split(line)[1:]}) == 0" for line in text.splitlines()]
    code = "\n".join(parts)
    (tmp_path / "page.py").write_text(code, "utf-8")  # compiled agents read their source
    start = (
        "from mesa_sir.cli.main import main\nif __name__ == '__main__':\n"
        f"    exec(compile({code!r}, 'page.py', 'exec'))"
    )
    (tmp_path / "examples.py").write_text(start, "utf-8")
    printed = python("examples.py", cwd=tmp_path).stdout
    quoted = " ".join(re.findall(r"^> (.*)", PAGES[page].read_text("utf-8"), re.MULTILINE))
    assert quoted in printed


@pytest.mark.parametrize("page", sorted((PAGES | TUTORIALS).values()), ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for file, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w-]", "", t.lower().replace(" ", "-")) for t in titles]
