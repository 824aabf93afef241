import argparse
import asyncio
import os
import platform
import shlex
import tempfile
from pathlib import Path

from benchmarks.speed.bench import Bench
from benchmarks.speed.beside_release import check, step
from benchmarks.speed.cost import bank, modbus, opcua, scale, usage
from benchmarks.speed.punctuality import lateness, soak, upsets, watched
from benchmarks.speed.results import HEADING
from benchmarks.speed.slow_devices import delayed, silent

_ALL = (modbus, opcua, bank, lateness, watched, scale, delayed, silent, upsets, usage, soak)
PARTS = {part.__name__: part for part in (*_ALL, check, step)}


async def measure(parts: list[str], bench: Bench) -> bool:
    """Prints a table in Markdown, and says whether all targets are met."""
    print(HEADING)
    all_met = True
    for name in parts:
        async for result in PARTS[name](bench):
            print(result, flush=True)
            all_met &= result.met is not False
    return all_met


def main() -> None:
    parser = argparse.ArgumentParser(description="Measures `loopwright run` beside its peers.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--share", type=float, default=1.0, help="of the usual measuring times")
    parser.add_argument("--run", type=shlex.split, default=[], help="options for `loopwright run`")
    options = parser.parse_args()
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    model = Path("/proc/cpuinfo").read_text().partition("model name")[2].partition("\n")[0]
    print(f"{os.cpu_count()} cores{model.strip()}; Python {platform.python_version()}\n")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), options.share, options.run)
        raise SystemExit(not asyncio.run(measure(options.parts or list(PARTS), bench)))


if __name__ == "__main__":
    main()
