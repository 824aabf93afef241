"""What a method of `tune` declares: its options, and the function that takes them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from controllers import ProcessModel
from controllers.tuning.search import Progress

Result = TypeVar("Result", covariant=True)

Options = dict[str, Any]
"""Those that were given, by the names of the methods' arguments."""


@dataclass(frozen=True)
class Job:
    models: Sequence[ProcessModel]
    period: float | None = None
    progress: Progress | None = None
    band: float = 0.02


@dataclass(frozen=True)
class Option:
    """Methods may share a name, if all or none of them make it a switch."""

    name: str
    metavar: str
    help: str
    type: Any = float
    """`bool` makes a switch, and `list[str]` an option that may be repeated."""
    read: Callable[[str, str], Any] | None = None
    """For an option of type `str`: its value, from its text and its flag."""
    compared: bool = True
    """False if it sets one method's gains outright, and so has no place in `--compare`."""

    @property
    def flag(self) -> str:
        return flag_of(self.name)


@dataclass(frozen=True)
class Method(Generic[Result]):
    summary: str
    function: Callable[..., Result]
    """Takes a `Job`, and the options that were given as keywords."""
    options: Sequence[Option]
    needs_model: bool = True

    def run(self, job: Job, given: Mapping[str, Any]) -> Result:
        own = {option.name for option in self.options}
        return self.function(job, **{name: given[name] for name in given if name in own})


def flag_of(name: str) -> str:
    return f"--{name.strip('_').replace('_', '-')}"
