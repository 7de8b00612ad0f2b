"""The manual says what the product does."""

import re
import shlex
import sys
from dataclasses import fields

import pytest

import streamq
from streamq.picture import Picture
from tests.helpers import AUGER, ROOT, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    pattern = rf"```{language}\n(.*?)```"
    return [block for page in PAGES for block in re.findall(pattern, page.read_text(), re.DOTALL)]


@pytest.mark.parametrize("block", blocks("console"), ids=lambda block: block.split()[3])
def test_a_transcript(command, tmp_path, block):
    line, _, printed = block.partition("\n")
    words = shlex.split(line)[2:]
    if words[1].startswith("streamq-demo"):
        command("demo", *["--scan"] * (words[0] == "scan"))
    elif AUGER.exists():
        (tmp_path / words[1]).symlink_to(AUGER.with_name(words[1]))
    else:
        pytest.skip("../shared/data is absent")
    assert command(*words).out == printed


def test_the_python_examples_run(command):
    command("demo")
    command("demo", "--scan")
    done = run("-c", "\n".join(blocks("python")), command=[sys.executable])
    assert (done.returncode, done.stderr) == (0, "")


def test_the_reference_names_every_key_and_function():
    named = set(re.findall(r"`(\w+)", (ROOT / "docs" / "reference.md").read_text()))
    keys = {field.name for kind in (streamq.TrendResult, Picture) for field in fields(kind)}
    assert keys | set(streamq.__all__) <= named | {"__version__"}


def anchors_in(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}


def test_options_and_links_exist():
    commands = ("demo", "ls", "analyze", "scan", "monitor", "transform")
    helps = [run(command, "--help") for command in commands]
    assert [(done.returncode, done.stderr) for done in helps] == [(0, "")] * len(commands)
    options = "".join(done.stdout for done in helps)
    for page in PAGES:
        text = page.read_text()
        for option in set(re.findall(r"`(--[a-z-]+)", text)) - {"--signal"}:
            assert option in options
        for link, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
            target = page.parent / link if link else page
            assert target.exists()
            assert not anchor or anchor in anchors_in(target), (page.name, link, anchor)


def test_the_tutorial():
    text = (ROOT / "docs" / "tutorial.md").read_text()
    done = run("-c", re.search("```python\n(.*?)```", text, re.DOTALL)[1], command=[sys.executable])
    steps = re.findall(r"^\$ (.*)\n((?:(?!\$ |```).*\n)*)", text, re.MULTILINE)
    assert len(steps) > 5
    for line, printed in steps:
        if line == "echo $?":
            assert done.returncode == int(printed)
        else:
            done = run(*shlex.split(line)[1:])
            assert done.stdout == printed


def test_the_example_of_a_cause(command):
    text = (ROOT / "docs" / "causes.md").read_text()
    done = run("-c", re.search("```python\n(.*?)```", text, re.DOTALL)[1], command=[sys.executable])
    steps = re.findall(r"^\$ (.*)\n((?:(?!```).*\n)+)", text, re.MULTILINE)
    assert (done.returncode, len(steps)) == (0, 3)
    for line, printed in steps:
        assert command(*shlex.split(line)[1:]).out.startswith(printed)
