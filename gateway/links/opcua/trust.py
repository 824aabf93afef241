"""Decides whether a server's certificate is the one to talk to. Raises ValueError if not."""

from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import rsa

from gateway.links.opcua.certificates import (
    KEY_BITS,
    check_dates,
    fingerprint,
    hosts_of,
    read_certificates,
    read_der_or_pem,
    uris_of,
)
from gateway.links.opcua.settings import Security

_SUFFIXES = (".der", ".pem", ".crt", ".cer", ".crl")
_MOST_FILES = 1000
_WHAT = "the server's certificate"


@dataclass(frozen=True)
class TrustStore:
    certificates: list[x509.Certificate]
    revocations: list[x509.CertificateRevocationList]


def read_trust_store(folder: Path) -> TrustStore:
    try:
        paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in _SUFFIXES)
    except OSError as error:
        raise ValueError(f"cannot read the folder {folder}: {error.strerror}") from None
    if len(paths) > _MOST_FILES:
        raise ValueError(f"{folder} has more than {_MOST_FILES} certificates")
    store = TrustStore([], [])
    for path in paths:
        content, is_pem = read_der_or_pem(path)
        load = x509.load_pem_x509_crl if is_pem else x509.load_der_x509_crl
        try:
            store.revocations.append(load(content))
        except ValueError:
            store.certificates.extend(read_certificates(path))
    if not store.certificates:
        raise ValueError(f"{folder} holds no certificate; put the server's or its issuer's there")
    return store


def check_server(certificate: x509.Certificate, uri: str, host: str, security: Security) -> None:
    """`uri` is what the server calls itself, and `host` is where it was reached."""
    shown = f"{_WHAT} (SHA-256 {fingerprint(certificate)})"
    if security.server_certificate:
        if certificate != read_certificates(security.server_certificate)[0]:
            raise ValueError(f"{shown} is not the one in {security.server_certificate}")
    elif not security.trust_store:
        raise ValueError(f"{shown} is not trusted; set server_certificate or trust_store")
    else:
        store = read_trust_store(security.trust_store)
        issued = _check_issuers(certificate, store)
        if certificate not in store.certificates:
            if not issued:
                raise ValueError(f"neither {shown} nor its issuer is in {security.trust_store}")
            # Or any device with a certificate of that issuer could pass for this one.
            if host not in (hosts := hosts_of(certificate)):
                raise ValueError(f"{_WHAT} is for {', '.join(hosts) or 'no host'}, not for {host}")
    check_dates(certificate, _WHAT)
    if uri not in (uris := uris_of(certificate)):
        raise ValueError(
            f"{_WHAT} has the URI {', '.join(uris) or '(none)'}, but the server calls itself "
            f"{uri}; renew the certificate on the server"
        )
    key = certificate.public_key()
    if not isinstance(key, rsa.RSAPublicKey) or key.key_size not in KEY_BITS:
        raise ValueError(f"{_WHAT} must have an RSA key of 2048 to 4096 bits")


def _check_issuers(certificate: x509.Certificate, store: TrustStore) -> bool:
    """Follow the chain as far as the store has it, and say whether it has the first issuer."""
    chain = [certificate]
    while issuers := [
        each for each in store.certificates if each not in chain and _issued(each, chain[-1])
    ]:
        issuer = max(issuers, key=lambda each: each.not_valid_after_utc)
        name = issuer.subject.rfc4514_string()
        check_dates(issuer, f"the certificate of the issuer {name}")
        for revocations in store.revocations:
            listed = revocations.get_revoked_certificate_by_serial_number(chain[-1].serial_number)
            if listed is not None and revocations.issuer == issuer.subject:
                raise ValueError(f"{_WHAT}, or its issuer's, was revoked by {name}")
        chain.append(issuer)
    return len(chain) > 1


def _issued(issuer: x509.Certificate, certificate: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(issuer)
        return issuer.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm, x509.ExtensionNotFound):
        return False
