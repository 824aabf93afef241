"""The manual against the product."""

import doctest
import re
import tomllib
from pathlib import Path

import pytest
import typer

from gateway.cli import app
from gateway.config.load import config_of
from gateway.config.values import Table
from tests.support.commands import parameters_taken
from tests.support.tls import make_certificate

ROOT = Path(__file__).parent.parent
PAGES = {page: page.read_text("utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
MANUAL = "".join(PAGES.values())
# An example that starts with a file's name is a plant or a scenario, and is run elsewhere.
EXAMPLES = {
    f"{page.stem}-{number}": example
    for page, text in sorted(PAGES.items())
    for number, example in enumerate(re.findall(r"```toml\n(?!# \S+\.toml)(.*?)```", text, re.S))
}
COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_configuration_example_loads(tmp_path, monkeypatch, name):
    """What it leaves out comes from the first example of the reference."""
    make_certificate(tmp_path, "station")
    (tmp_path / "night-shift.token").write_text("a-secret-of-some-length")
    monkeypatch.setenv("TUNING_TOKEN", "another-secret-of-some-length")
    base, example = tomllib.loads(EXAMPLES["configuration-0"]), tomllib.loads(EXAMPLES[name])
    tables = example if "devices" in example else base | example
    assert config_of(tables, tmp_path / "plant.toml").warnings == []


def test_every_key_is_documented():
    def keys_below(table):
        own = {field.alias or name for name, field in table.model_fields.items()}
        return own.union(*map(keys_below, table.__subclasses__()))

    assert {key for key in keys_below(Table) if not re.search(rf"`\[*{key}\b", MANUAL)} == set()


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_and_its_options_are_documented(name):
    assert f"| `{name}" in PAGES[ROOT / "docs" / "commands.md"]
    commands = getattr(COMMANDS[name], "commands", {name: COMMANDS[name]}).values()
    parameters = [each for command in commands for each in parameters_taken(command)]
    options = {
        each.opts[0] for each in parameters if each.opts[0].startswith("--") and not each.hidden
    }
    assert {option for option in options if not re.search(rf"{option}\b", MANUAL)} == set()


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    def anchors(text):
        headings = re.findall(r"(?m)^#+ (.*)", text)
        return {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}

    broken = []
    for page, text in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!http)([\w./-]*)(?:#([\w-]+))?\)", text):
            target = (page.parent / file).resolve() if file else page
            if not target.exists() or (anchor and anchor not in anchors(PAGES[target])):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []
    contents = PAGES[ROOT / "README.md"].partition("## Manual")[2]
    listed = re.findall(r"\(docs/([\w-]+\.md)\)", contents)
    assert sorted(listed) == sorted(page.name for page in ROOT.glob("docs/*.md"))


def test_the_block_that_is_shown_is_the_real_one():
    source = (ROOT / "controllers" / "blocks" / "pv_filter.py").read_text("utf-8")
    page = PAGES[ROOT / "docs" / "architecture.md"]
    assert source[source.index("class ") :] in page
    assert f"pv_filter.py` | {len(source.splitlines())}, all new" in page


def test_the_python_example_runs():
    page = ROOT / "docs" / "architecture.md"
    result = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert result.attempted
    assert not result.failed
