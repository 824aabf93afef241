"""Reads, judges and makes X.509 certificates. Every fault is a ValueError that names its cause."""

import ipaddress
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from gateway.links.opcua.settings import KeyFiles
from gateway.system.files import decode, read_bounded

KEY_BITS = range(2048, 4097)
"""What the policies allow."""
_LARGEST_FILE = 2**20
_CLOCK_SLACK = timedelta(days=2)  # a PLC whose clock is behind refuses a new certificate


def read_der_or_pem(path: Path) -> tuple[bytes, bool]:
    """The content, and whether it is PEM."""
    content = read_bounded(path, _LARGEST_FILE)
    text = decode(content, "replace")
    return (text.encode(), True) if "-----BEGIN " in text else (content, False)


def read_certificates(path: Path) -> list[x509.Certificate]:
    content, is_pem = read_der_or_pem(path)
    try:
        found = x509.load_pem_x509_certificates(content) if is_pem else [first_of_chain(content)]
        for certificate in found:
            uris_of(certificate)  # the extensions are parsed on first use
    except (ValueError, x509.InvalidVersion, x509.DuplicateExtension):
        raise ValueError(f"{path} is not a certificate in DER or PEM") from None
    return found


def first_of_chain(der: bytes) -> x509.Certificate:
    """A server may send its issuers' certificates behind its own."""
    return x509.load_der_x509_certificate(der[: 4 + int.from_bytes(der[2:4])])


def read_key_pair(files: KeyFiles) -> tuple[x509.Certificate, rsa.RSAPrivateKey]:
    certificate, path = read_certificates(files.certificate)[0], files.private_key
    content, is_pem = read_der_or_pem(path)
    load = serialization.load_pem_private_key if is_pem else serialization.load_der_private_key
    try:
        # The key is our own, and proving its primes would hold up the scans for 50 ms.
        key = load(content, None, unsafe_skip_rsa_key_validation=True)
    except TypeError:
        raise ValueError(f"{path} has a passphrase; remove that, and use mode 600") from None
    except (ValueError, UnsupportedAlgorithm):
        raise ValueError(f"{path} is not a private key in DER or PEM") from None
    if not isinstance(key, rsa.RSAPrivateKey) or key.key_size not in KEY_BITS:
        raise ValueError(f"{path} must be an RSA key of 2048 to 4096 bits")
    if key.public_key() != certificate.public_key():
        raise ValueError(f"{path} is not the key of {files.certificate}")
    return certificate, key


def application_uri(certificate: x509.Certificate, what: object) -> str:
    if not (uris := uris_of(certificate)):
        raise ValueError(
            f"{what} has no URI among its alternative names, which OPC UA needs; "
            "`loopwright cert` makes one that has"
        )
    return uris[0]


def check_dates(certificate: x509.Certificate, what: object) -> None:
    first, last = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    if (now := datetime.now(UTC)) > last:
        raise ValueError(f"{what} expired on {last:%Y-%m-%d}; renew it")
    if now < first:
        raise ValueError(f"{what} is not valid before {first:%Y-%m-%d %H:%M} UTC; check the clocks")


def fingerprint(certificate: x509.Certificate) -> str:
    return certificate.fingerprint(hashes.SHA256()).hex()


def summary(certificate: x509.Certificate) -> dict[str, str]:
    return {
        "subject": certificate.subject.rfc4514_string(),
        "uri": ", ".join(uris_of(certificate)),
        "hosts": ", ".join(hosts_of(certificate)),
        "valid_from": f"{certificate.not_valid_before_utc:%Y-%m-%d}",
        "valid_until": f"{certificate.not_valid_after_utc:%Y-%m-%d}",
        "sha1": certificate.fingerprint(hashes.SHA1()).hex(),  # the "thumbprint" that servers show
        "sha256": fingerprint(certificate),
    }


def uris_of(certificate: x509.Certificate) -> list[str]:
    return _alternative_names(certificate).get_values_for_type(x509.UniformResourceIdentifier)


def hosts_of(certificate: x509.Certificate) -> list[str]:
    names = _alternative_names(certificate)
    hosts = [*names.get_values_for_type(x509.DNSName), *names.get_values_for_type(x509.IPAddress)]
    return [str(host).lower() for host in hosts]


def _alternative_names(certificate: x509.Certificate) -> x509.SubjectAlternativeName:
    try:
        return certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        return x509.SubjectAlternativeName([])


def make_certificate(
    uri: str, hosts: Sequence[str], days: int
) -> tuple[x509.Certificate, rsa.RSAPrivateKey]:
    """A self-signed application certificate for a client."""
    key, now = rsa.generate_private_key(65537, KEY_BITS[0]), datetime.now(UTC)
    name = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, f"Loopwright@{hosts[0]}"[:64]),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "Loopwright"),
        ]
    )
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_cert_sign=True,  # its own
        key_agreement=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    names = [x509.UniformResourceIdentifier(uri), *map(_host_name, hosts)]
    purposes = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    public = key.public_key()
    builder = (
        x509.CertificateBuilder(name, name, public, x509.random_serial_number())
        .not_valid_before(now - _CLOCK_SLACK)
        .not_valid_after(now + timedelta(days=days))
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
    )
    return builder.sign(key, hashes.SHA256()), key


def _host_name(host: str) -> x509.GeneralName:
    with suppress(ValueError):
        return x509.IPAddress(ipaddress.ip_address(host))
    return x509.DNSName(host)
