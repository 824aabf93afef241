"""What only several keys of a device, or several devices, show together."""

import os
from collections.abc import Mapping

from gateway.config.device_tables import Device, ModbusDevice, OpcUaDevice
from gateway.config.problems import Key, Problems
from gateway.links.opcua.settings import KeyFiles, SecurityMode

_RTU_UNITS = range(1, 248)
_CHANNEL_KEYS = ("policy", "certificate", "private_key", "server_certificate", "trust_store")
_PAIRS = (("username", "password"), ("user_certificate", "user_private_key"))


def check_devices(devices: Mapping[str, Device], problems: Problems) -> None:
    first_at: dict[object, tuple[str, ModbusDevice]] = {}
    for name, device in devices.items():
        key = ("devices", name)
        if isinstance(device, OpcUaDevice):
            _check_login(device, key, problems)
            _check_channel(device, key, problems)
            continue
        if device.line.is_rtu and device.unit_id not in _RTU_UNITS:
            problems.add((*key, "unit_id"), "must be 1 to 247 with RTU, where 0 reaches every unit")
        other, first = first_at.setdefault(device.url, (name, device))
        for field in ("baud", "parity", "stop_bits"):
            if getattr(device.line, field) != getattr(first.line, field):
                problems.add((*key, field), f"must be the same as for {other}, on the same line")


def _check_login(device: OpcUaDevice, key: Key, problems: Problems) -> None:
    for pair in _PAIRS:
        for given, needed in (pair, pair[::-1]):
            if getattr(device, given) and not getattr(device, needed):
                problems.add((*key, needed), f"is required with {given}")
    if device.username and device.user_certificate:
        problems.add((*key, "username"), "and user_certificate are two logins; keep one")
    if device.password and device.security is SecurityMode.NONE:
        problems.warn((*key, "password"), 'can be intercepted with security = "none"')
    if files := device.session.user:
        _check_keys(files, (*key, "user_certificate"), (*key, "user_private_key"), problems)


def _check_channel(device: OpcUaDevice, key: Key, problems: Problems) -> None:
    if device.security is SecurityMode.NONE:
        for field in _CHANNEL_KEYS:
            if getattr(device, field):
                problems.add((*key, field), 'protects nothing with security = "none"; remove it')
        return
    from gateway.links.opcua import certificates, trust  # slow to import

    for field in ("certificate", "private_key"):
        if not getattr(device, field):
            problems.add((*key, field), "is required with security; `loopwright cert` makes it")
    if files := device.session.own:
        at = (*key, "certificate")
        if _check_keys(files, at, (*key, "private_key"), problems):
            with problems.at(*at):
                own = certificates.read_certificates(files.certificate)[0]
                certificates.application_uri(own, files.certificate)
    if device.server_certificate and device.trust_store:
        problems.add(
            (*key, "trust_store"), "and server_certificate both say whom to trust; keep one"
        )
    elif device.server_certificate:
        with problems.at(*key, "server_certificate"):
            certificates.read_certificates(device.server_certificate)
    elif device.trust_store:
        with problems.at(*key, "trust_store"):
            trust.read_trust_store(device.trust_store)
    else:
        problems.add(
            (*key, "server_certificate"),
            "or trust_store is required, as no server is trusted by default; "
            "`loopwright probe URL --save-certificate FILE` fetches the certificate",
        )


def _check_keys(files: KeyFiles, at: Key, key_at: Key, problems: Problems) -> bool:
    from gateway.links.opcua import certificates

    certificate = None
    with problems.at(*at):
        certificate = certificates.read_certificates(files.certificate)[0]
    if certificate is None:
        return False
    with problems.at(*key_at):
        certificates.read_key_pair(files)
        if os.name == "posix" and files.private_key.stat().st_mode & 0o007:
            problems.warn(key_at, f"others can read {files.private_key}; give it mode 600")
    # Only a warning: the other devices' loops should start, and a clock may be wrong.
    try:
        certificates.check_dates(certificate, files.certificate)
    except ValueError as error:
        problems.warn(at, str(error))
    return True
