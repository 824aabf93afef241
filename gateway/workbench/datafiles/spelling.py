"""What a user can say about a file where the file itself is ambiguous."""

from dataclasses import dataclass
from typing import Literal

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy", "ymd"]
TimeUnit = Literal["ms", "s", "min", "h", "d"]


@dataclass(frozen=True)
class Spelling:
    sheet: str | None = None
    encoding: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    time_unit: TimeUnit | None = None
