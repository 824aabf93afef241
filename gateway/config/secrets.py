"""What the file only points to: secrets, and other files."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

from pydantic import PlainValidator, ValidationInfo

from gateway.system.files import decode, read_bounded

_LONGEST_SECRET = 4096
_FORMS = '{ env = "NAME" } or { file = "path" }'


class SecretError(ValueError):
    """A fault in a value that may be a secret, so the message must not quote the value."""


@dataclass(frozen=True)
class SecretText:
    value: str = field(repr=False)


def _beside_the_file(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise ValueError("must be a path, in quotation marks")
    folder: Path = info.context.folder if info.context else Path()
    return (folder / value).absolute()


def _fetch(source: object, info: ValidationInfo) -> SecretText:
    match source:
        case {"env": str(name), **others} if not others and name.isprintable():
            where, text = f"the environment variable {name}", os.environ.get(name)
            if text is None:
                raise SecretError(f"{where} is not set")
        case {"file": str(name), **others} if not others:
            path = _beside_the_file(name, info)
            where, text = str(path), secret_in_file(path)
        case _:
            raise SecretError(f"must be {_FORMS}; a secret does not belong in this file")
    text = text.strip("\r\n")
    if not text.strip():
        raise SecretError(f"{where} is empty")
    if len(text) > _LONGEST_SECRET or not text.isprintable():
        raise SecretError(f"{where} must hold one line of printable text")
    return SecretText(text)


def secret_in_file(path: Path) -> str:
    try:
        return decode(read_bounded(path, _LONGEST_SECRET))
    except UnicodeDecodeError:
        raise SecretError(f"{path} must be text in UTF-8") from None


RelativePath = Annotated[Path, PlainValidator(_beside_the_file)]
Secret = Annotated[SecretText, PlainValidator(_fetch)]
