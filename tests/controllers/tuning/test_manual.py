import doctest
from pathlib import Path

from benchmarks.papers import page

DOCS = Path(__file__).parents[3] / "docs"


def test_the_page_on_the_papers_is_what_its_command_prints():
    assert (DOCS / "papers.md").read_text("utf-8") == page()


def test_the_python_examples_run():
    result = doctest.testfile(str(DOCS / "python.md"), module_relative=False, encoding="utf-8")
    assert result.attempted
    assert not result.failed
