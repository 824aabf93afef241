"""How vendors' register lists spell types and addresses."""

import re
from typing import NamedTuple

from gateway.config.device_tables import parse_type
from gateway.links.modbus.address import Table
from gateway.workbench.datafiles.table import fold

_STRUCT_TYPES = {
    **{"h": "int16", "H": "uint16", "i": "int32", "I": "uint32", "l": "int32", "L": "uint32"},
    **{"q": "int64", "Q": "uint64", "f": "float32", "d": "float64", "?": "bool"},
}
_TYPE_WORDS = {
    **dict.fromkeys(("bit", "coil", "binary", "digital"), "bool"),
    **{"short": "int16", "ushort": "uint16", "long": "int32", "ulong": "uint32"},
    **{"single": "float32", "ieee754": "float32"},
}
_TABLE_WORDS = {
    Table.DISCRETE: r"discrete.*|di|input ?(status|bits?)|1x|(fc)? ?0?2",
    Table.COIL: r"coils?.*|co|0x|(fc)? ?0?[15]",
    Table.INPUT: r"input.*|ir|3x|(fc)? ?0?4",
    Table.HOLDING: r"holding.*|hr|4x|(fc)? ?(0?[36]|16)",
}
_ADDRESS = re.compile(
    r"(?:([0134])x(?=\d{4,5}\b))?(0x[\da-f]+|[\da-f]+h|\d+)(?:[./](\d\d?))?(?: ?- ?\d+)?"
)


class Place(NamedTuple):
    number: int
    bit: int | None
    reference: str | None
    """If it reads as 40001 does, with its table's digit in front."""


def type_of(text: str) -> tuple[str, str | None]:
    """The type, and the byte order if a format of Python's struct such as ">f" gives one."""
    if (match := re.fullmatch(r"([<>!])(.)", text)) and (kind := _STRUCT_TYPES.get(match[2])):
        return kind, None if kind == "bool" else "DCBA" if match[1] == "<" else "ABCD"
    word = re.sub(r"[\s_.-]", "", fold(text))
    letters, bits = re.sub(r"\d|bits?|t$", "", word), "".join(re.findall(r"\d", word))
    if bits in ("16", "32", "64"):
        for pattern, family in (
            ("f|floa|float(ingpoint)?|real", "float"),
            ("u|uin|uint|unsigned(int?|integer)?", "uint"),
            ("[si]|s?int?|integer|signed(int?|integer)?", "int"),
        ):
            if re.fullmatch(pattern, letters):
                word = family + bits
    try:
        return str(parse_type(_TYPE_WORDS.get(word, word))), None
    except ValueError:
        raise ValueError(f"{text[:40]!r} is no type of number, such as float32 or int16") from None


def table_of(text: str) -> Table | None:
    """From its name, or from the first function code that reaches it."""
    first = re.split(r"[,/;]", text.lower())[0].strip()
    return next((t for t, words in _TABLE_WORDS.items() if re.fullmatch(words, first)), None)


def place_of(text: str) -> Place | None:
    text = re.sub(r"^(\d{1,3})[,. '](\d{3})$", r"\1\2", fold(text))  # a spreadsheet's 40,001
    if len(text) > 30 or not (match := _ADDRESS.fullmatch(text)):
        return None
    digit, number, bit = match.groups()
    if digit == "0":  # 0x0010 is hexadecimal far more often than it is a coil
        digit, number = None, f"0x{number}"
    value = int(number) if number.isdigit() else int(number.removesuffix("h"), 16)
    reference = re.fullmatch(r"[0134][0-9]{4,5}", (digit or "") + number)
    return Place(value, None if bit is None else int(bit), reference and reference[0])
