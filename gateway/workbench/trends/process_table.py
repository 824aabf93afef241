"""An identified process as a `[processes]` table."""

from collections.abc import Iterable

from controllers import Process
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
