"""An identified process as a `[processes]` table, and the file that `--save` keeps it in."""

from collections.abc import Iterable
from pathlib import Path

from controllers import Process
from gateway.config.text import read_toml
from gateway.config.values import check_text
from gateway.system.errors import InputError
from gateway.system.toml_writer import toml_comment, toml_rows, toml_table


def check_name(name: str) -> None:
    if not name.strip():
        raise InputError("--name must not be empty")
    try:
        check_text(name)
    except ValueError as error:
        raise InputError(f"--name {error}") from None


def process_toml(process: Process, comments: Iterable[str]) -> str:
    signals = {"inputs": process.inputs, "outputs": process.outputs}
    table = toml_table(("processes", process.name), signals)
    model = toml_rows("model", process.model.texts())
    return "\n".join([table, model, *map(toml_comment, comments)]) + "\n"


def check_save_path(path: Path, name: str, data: Path, plot: Path | None) -> None:
    """Only an earlier model of the same process is replaced."""
    try:
        if not path.parent.is_dir():
            raise InputError(f"--save {path}: there is no folder {path.parent}")
        if plot and path.resolve() == plot.resolve():
            raise InputError(f"--save {path}: that is the file of --plot; name another")
        if not path.exists():
            return
        if data.exists() and path.samefile(data):
            raise InputError(f"--save {path}: that is the data file; name another")
        if not path.is_file():
            raise InputError(f"--save {path}: that is no file")
        if path.stat().st_size and not _holds_only(path, name):
            raise InputError(
                f"--save {path}: it holds something other than the one table [processes.{name}], "
                "and is left as it is; name another file, or delete it"
            )
    except OSError as error:
        raise InputError(f"--save {path}: {error.strerror}") from None


def save(path: Path, toml: str) -> str:
    """Says what it did."""
    replaced = path.exists() and path.stat().st_size
    try:
        path.write_text(toml, encoding="utf-8")
    except OSError as error:
        raise InputError(f"--save {path}: {error.strerror}") from None
    return f"Saved    {path}" + (", in place of its earlier model" if replaced else "")


def _holds_only(path: Path, name: str) -> bool:
    try:
        tables = read_toml(path)
    except ValueError:
        return False
    processes = tables.pop("processes", None)
    return not tables and isinstance(processes, dict) and list(processes) == [name]
