"""The files of the gateway's own OPC UA certificate."""

import os
import re
import socket
from collections.abc import Sequence
from pathlib import Path

from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from gateway.links.opcua.certificates import make_certificate, read_key_pair, summary
from gateway.links.opcua.settings import KeyFiles
from gateway.system.errors import InputError

_MOST_DAYS = 36500


def ensure_certificate(
    folder: Path, uri: str | None, hosts: Sequence[str], days: int
) -> tuple[KeyFiles, dict[str, str], bool]:
    """The files, what the certificate says, and whether it is new. None is ever replaced."""
    files = KeyFiles(folder / "client.der", folder / "client-key.pem")
    if os.path.lexists(files.certificate) or os.path.lexists(files.private_key):
        try:
            facts = summary(read_key_pair(files)[0])
        except ValueError as error:
            raise InputError(f"{error}; nothing was changed, so name another folder") from None
        missing = {host.lower() for host in hosts}.difference(facts["hosts"].split(", "))
        if missing or uri not in (None, facts["uri"]):
            raise InputError(f"{files.certificate} exists, with other names; name another folder")
        return files, facts, False
    hosts = hosts or [socket.gethostname().encode("ascii", "ignore").decode() or "localhost"]
    uri = uri or f"urn:{hosts[0]}:loopwright"
    _check(uri, hosts, days)
    certificate, key = make_certificate(uri, hosts, days)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        pem = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        _create(files.private_key, pem, 0o600)
        _create(files.certificate, certificate.public_bytes(Encoding.DER), 0o644)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    return files, summary(certificate), True


def _check(uri: str, hosts: Sequence[str], days: int) -> None:
    for host in hosts:
        if not re.fullmatch(r"[A-Za-z0-9_.:-]{1,253}", host):
            raise InputError(f"--host must be a host name or an IP address, not {host!r}")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9+.-]*:[!-~]{1,500}", uri):
        raise InputError(f"--uri must be a URI in ASCII, such as urn:plant:gateway, not {uri!r}")
    if not 1 <= days <= _MOST_DAYS:
        raise InputError(f"--days must be between 1 and {_MOST_DAYS}, not {days}")


def _create(path: Path, content: bytes, mode: int) -> None:
    # The mode is set at creation, so that the key is never readable for a moment.
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(content)
