import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import PATIENCE_S

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_tutorials_commands_run_as_printed(tmp_path):
    blocks = re.findall(
        r"```sh\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text("utf-8"), re.S
    )
    script = 'hees() { "$PYTHON" -m hees "$@"; }\n' + "".join(blocks)
    done = subprocess.run(
        ["sh", "-ec", script],
        cwd=tmp_path,
        env=os.environ | {"PYTHON": sys.executable},
        capture_output=True,
        text=True,
        timeout=3 * PATIENCE_S,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    pages = {path.stem for path in tmp_path.glob("*.html")}
    assert pages == {"li-ion", "study", "compare", "run"}
    assert 'name = "caps"' in (tmp_path / "rig.toml").read_text()
    assert (tmp_path / "run.csv").read_text().count("\n") > 100


def test_the_readmes_first_example_prints_what_the_docs_show(hees, tmp_path, monkeypatch):
    readme, stress = (it.read_text("utf-8") for it in (PAGES[0], ROOT / "docs" / "stress.md"))
    commands = re.search(r"```sh\n(hees .*?)```", readme, re.S)[1]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")
    outcomes = [hees(*line.partition("#")[0].split()[1:]) for line in commands.splitlines()]
    assert [it.status for it in outcomes] == [0, 0]
    printed = dict(map(_words_and_figures, outcomes[-1].out.splitlines()))
    for page in (readme, stress):
        for line in re.search(r"```text\n(.*?)```", page, re.S)[1].splitlines():
            words, figures = _words_and_figures(line)
            assert printed[words] == pytest.approx(figures, rel=0.01, abs=0.05), line


def _words_and_figures(line):
    number = r"-?\d+(?:\.\d+)?"
    return " ".join(re.sub(number, "#", line).split()), list(map(float, re.findall(number, line)))


def test_every_link_in_the_docs_leads_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                slugs = [re.sub(r"[^\w -]", "", it.lower()).replace(" ", "-") for it in titles]
                assert anchor in slugs, (page.name, path, anchor)


def test_every_source_path_in_the_docs_exists():
    folders = "hees|firmware_bridge|controller|hil|offline_sizing|tests|benchmarks|docs|\\.ci"
    named = {
        (page.name, path)
        for page in PAGES
        for span in re.findall(r"(?<!`)`([^`\n]+)`", page.read_text("utf-8"))
        for path in re.findall(rf"(?<!\S)(?:{folders})/\S*", span)
        # MQTT topics also begin with hees/, and go on with a wildcard or a placeholder.
        if not re.match(r"hees/(\+|RIGNAME)/", path)
    }
    assert ("architecture.md", "controller/step.py") in named
    assert sorted(it for it in named if not (ROOT / it[1]).exists()) == []


def test_the_readme_links_to_every_page():
    linked = re.findall(r"\]\(docs/([^)#]+)", (ROOT / "README.md").read_text("utf-8"))
    assert {page.name for page in PAGES[1:]} - set(linked) == set()
