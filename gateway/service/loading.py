"""From a file to banks that are ready to run. For a reload, a child process does the work."""

import asyncio
import io
import pickle
import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gateway.config import Config, load_config
from gateway.config.soundness import refuse_unstable
from gateway.ipc.snapshot import Layout
from gateway.scan.plan import ScanPlan, plan_scans, plan_warnings
from gateway.storage.edits import FileVersion
from gateway.system.errors import InputError, RunError
from gateway.system.pacing import in_slices, without_collections
from gateway.system.processes import child

_LONGEST_LOAD = 300.0
_NICENESS = 10


class Loaded(NamedTuple):
    config: Config
    plans: list[ScanPlan]
    layout: bytes
    """Pickled, as the station will need it again after each restart."""


@without_collections()
def load(path: Path, *, shadow: bool) -> Loaded:
    """Raises InputError, or RunError for gains that a model shows to be unstable."""
    version = FileVersion.of(path)
    config = load_config(path)
    undecided = refuse_unstable(config, path)
    return planned(replace(config, warnings=config.warnings + undecided), version, shadow=shadow)


def planned(config: Config, version: FileVersion, *, shadow: bool) -> Loaded:
    plans = plan_scans(config, shadow=shadow)
    config = replace(config, warnings=config.warnings + plan_warnings(config))
    layout = Layout(config, [plan.labels for plan in plans], shadow, version)
    return Loaded(config, plans, pickle.dumps(layout, pickle.HIGHEST_PROTOCOL))


async def load_in_child(path: Path, *, shadow: bool) -> Loaded:
    """As `load`, without holding up a scan."""
    try:
        async with (
            asyncio.timeout(_LONGEST_LOAD),
            child(
                __name__, str(path), str(int(shadow)), stop_timeout=1, niceness=_NICENESS
            ) as loader,
        ):
            assert loader.stdout is not None
            answer = _Frames()
            while part := await loader.stdout.read(2**16):
                answer.write(part)
    except TimeoutError:
        raise RunError(f"{path} took more than {_LONGEST_LOAD:g} s to load") from None
    except OSError as error:
        raise RunError(f"no process could be started to load {path}: {error}") from None
    if loader.returncode:
        raise RunError(f"the process that loads {path} ended with status {loader.returncode}")
    answer.seek(0)
    result: Loaded | InputError | RunError = await in_slices(pickle.load, answer)
    if isinstance(result, Exception):
        raise result
    return result


class _Frames(io.BytesIO):
    """Unpickling may call no Python code for 20 ms. This makes it call some for each 64 KiB."""

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(size)


def _main(path: str, shadow: str) -> None:
    result: object
    try:
        result = load(Path(path), shadow=shadow == "1")
    except (InputError, RunError) as error:
        result = (RunError if isinstance(error, RunError) else InputError)(str(error))
    pickle.dump(result, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)


if __name__ == "__main__":
    # Under its own name, so that the parent can find the classes that it pickles.
    from gateway.service.loading import _main as main

    main(*sys.argv[1:])
