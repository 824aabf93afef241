"""What import-linter cannot hold: where files lie."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("package", ["gateway", "gateway/workbench"])
def test_every_module_is_in_a_subpackage(package):
    assert [file.name for file in (ROOT / package).glob("*.py")] == ["__init__.py"]


@pytest.mark.parametrize("package", ["controllers", "gateway", "sim_plants"])
def test_each_folder_of_tests_mirrors_a_package(package):
    tests = ROOT / "tests"
    folders = {file.parent.relative_to(tests) for file in (tests / package).rglob("test_*.py")}
    assert folders
    assert [each for each in folders if not (ROOT / each / "__init__.py").is_file()] == []
