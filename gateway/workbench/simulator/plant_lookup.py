"""Finds the plant that a user names."""

from pathlib import Path

from gateway.system.errors import InputError
from gateway.workbench.simulator.plant_file import load_plant, tables_of
from sim_plants import PLANTS, Plant


def is_a_file_name(name: str, folder: Path = Path()) -> bool:
    """Whether it is meant as one, so that a missing file is reported as that."""
    try:
        return "." in name or "/" in name or (folder / name).is_file()
    except (OSError, ValueError):
        return False


def find_plant(name: str, folder: Path = Path()) -> Plant:
    """A bundled name, or else a file."""
    if make := PLANTS.get(name.strip().lower()):
        return make()
    if not is_a_file_name(name, folder):
        raise InputError(f"no plant is called {name!r}; there are: {', '.join(PLANTS)}")
    return load_plant(tables_of(folder / name), folder / name)
