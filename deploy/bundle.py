"""Build a folder of wheels that installs Loopwright on a machine with no package index."""

import argparse
import hashlib
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import zipfile
from collections.abc import Iterator
from email import message_from_bytes
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name, parse_wheel_filename

PROJECT = Path(__file__).resolve().parent.parent
PLATFORMS = ("linux_x86_64", "linux_aarch64", "win_amd64")
OLDEST_GLIBC = 28
"""Debian 10, Ubuntu 20.04 and RHEL 8 have it."""

NOTE = """\
Loopwright {version} for {platform}. It needs Python {python} with its venv module, and no network.

In this folder:

    {launcher} -m venv venv
    {scripts}python -m pip install --no-index --no-deps --find-links wheels -r requirements.txt
    {scripts}loopwright demo

pip checks each wheel against its hash in requirements.txt.
docs/deployment.md says how to run it as a service.
"""


def pip(*arguments: object) -> None:
    command = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    if subprocess.run([*command, *map(str, arguments)]).returncode:
        sys.exit("error: pip failed, and no bundle was made")


def wheel_tags(platform: str) -> list[str]:
    system, _, machine = platform.partition("_")
    if system != "linux":
        return [platform]
    versions = [f"_2_{minor}" for minor in range(OLDEST_GLIBC, 16, -1)]
    return [f"manylinux{version}_{machine}" for version in [*versions, "2014"]]


def markers(platform: str, python: str) -> dict[str, str]:
    system, _, machine = platform.partition("_")
    windows = system == "win"
    return {
        "os_name": "nt" if windows else "posix",
        "sys_platform": "win32" if windows else "linux",
        "platform_system": "Windows" if windows else "Linux",
        "platform_machine": machine.upper() if windows else machine,
        "python_version": python,
        "python_full_version": f"{python}.0",
        "extra": "",
    }


def lacking(wheels: Path, target: dict[str, str]) -> Iterator[str]:
    """pip judges markers by the machine that it runs on, and so misses what only `target` needs."""
    present = {parse_wheel_filename(wheel.name)[0] for wheel in wheels.iterdir()}
    for wheel in wheels.iterdir():
        with zipfile.ZipFile(wheel) as archive:
            (metadata,) = (
                name
                for name in archive.namelist()
                if name.endswith(".dist-info/METADATA") and name.count("/") == 1
            )
            needs = message_from_bytes(archive.read(metadata)).get_all("Requires-Dist", [])
        for need in map(Requirement, needs):
            wanted = need.marker is None or need.marker.evaluate(target)
            if wanted and canonicalize_name(need.name) not in present:
                need.marker = None
                yield str(need)


def pin(wheel: Path) -> str:
    name, version, *_ = parse_wheel_filename(wheel.name)
    return f"{name}=={version} --hash=sha256:{hashlib.sha256(wheel.read_bytes()).hexdigest()}\n"


def build(folder: Path, platform: str, python: str) -> None:
    wheels = folder / "wheels"
    pip("wheel", "--no-deps", "--wheel-dir", wheels, PROJECT)
    (own,) = wheels.iterdir()
    options = ["--dest", wheels, "--only-binary=:all:", "-c", PROJECT / "constraints.txt"]
    options += [f"--python-version={python}", *(f"--platform={t}" for t in wheel_tags(platform))]
    needs = [str(own)]
    while needs:
        pip("download", *options, *needs)
        needs = list(lacking(wheels, markers(platform, python)))

    windows = platform.startswith("win")
    note = NOTE.format(
        version=parse_wheel_filename(own.name)[1],
        platform=platform,
        python=python,
        launcher=f"py -{python}" if windows else f"python{python}",
        scripts="venv\\Scripts\\" if windows else "venv/bin/",
    )
    (folder / "INSTALL.txt").write_text(note, "utf-8")
    (folder / "requirements.txt").write_text("".join(sorted(map(pin, wheels.iterdir()))), "utf-8")
    shutil.copy(PROJECT / "README.md", folder)
    shutil.copytree(PROJECT / "docs", folder / "docs")
    for part in ("systemd", "prometheus", "grafana", "plc"):
        shutil.copytree(PROJECT / "deploy" / part, folder / "deploy" / part)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    here, version = sysconfig.get_platform().replace("-", "_"), sysconfig.get_python_version()
    parser.add_argument("--platform", choices=PLATFORMS, default=here, help="of the plant's PC")
    parser.add_argument("--python", default=version, metavar="3.N", help="its version there")
    parser.add_argument("--into", type=Path, default=PROJECT / "dist", help="the parent folder")
    options = parser.parse_args()
    if options.platform not in PLATFORMS:
        parser.error(f"give --platform, one of {', '.join(PLATFORMS)}")
    if options.python not in [f"3.{minor}" for minor in range(11, 100)]:
        parser.error("--python must be 3.11 or later, written as 3.N")
    folder = options.into / f"loopwright-{options.platform}-py{options.python}"
    if folder.exists():  # someone may have installed into it
        parser.error(f"{folder} exists and was left alone; remove it first")
    try:
        options.into.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=options.into) as work:
            build(Path(work) / "bundle", options.platform, options.python)
            (Path(work) / "bundle").rename(folder)
    except OSError as error:
        parser.error(f"cannot build in {options.into}: {error.strerror}")
    print(f"Built {folder}. Copy it to the plant, and follow its INSTALL.txt.")


if __name__ == "__main__":
    main()
