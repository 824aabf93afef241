"""Certificates of every sort, made without the gateway's code, and a server that uses them."""

from datetime import UTC, datetime, timedelta
from functools import cache

from asyncua import ua
from asyncua.crypto.permission_rules import User, UserRole
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from tests.support.devices import Dcs

SERVER_URI = "urn:plant:server"
PASSWORD = "pässword-4711"
POLICIES = ["Aes256Sha256RsaPss", "Aes128Sha256RsaOaep", "Basic256Sha256"]


@cache
def key_of(name):
    return rsa.generate_private_key(65537, 2048)


def day(number):
    return datetime.now(UTC) + timedelta(days=number)


class Identity:
    """`days` is when it is valid, counted from now. Those of one name have one key."""

    def __init__(
        self,
        name,
        *,
        uri=SERVER_URI,
        host="localhost",
        days=(-9, 9),
        issuer=None,
        ca=False,
        key=None,
    ):
        self.key, self.name = key_of(key or name), x509.Name.from_rfc4514_string(f"CN={name}")
        names = [x509.DNSName(host), *([x509.UniformResourceIdentifier(uri)] if uri else [])]
        issuer, serial = issuer or self, x509.random_serial_number()
        self.certificate = (
            x509.CertificateBuilder(issuer.name, self.name, self.key.public_key(), serial)
            .not_valid_before(day(days[0]))
            .not_valid_after(day(days[1]))
            .add_extension(x509.SubjectAlternativeName(names), critical=False)
            .add_extension(x509.BasicConstraints(ca, None), critical=True)
            .sign(issuer.key, hashes.SHA256())
        )
        self.der = self.certificate.public_bytes(Encoding.DER)
        self.pem = self.certificate.public_bytes(Encoding.PEM)

    def save(self, folder, stem):
        """Gives the paths of the certificate and of the key."""
        certificate, key = folder / f"{stem}.der", folder / f"{stem}-key.pem"
        certificate.write_bytes(self.der)
        key.write_bytes(self.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
        key.chmod(0o600)
        return str(certificate), str(key)

    def revoke(self, other):
        entry = x509.RevokedCertificateBuilder(other.certificate.serial_number, day(-1)).build()
        builder = x509.CertificateRevocationListBuilder().issuer_name(self.name)
        builder = builder.last_update(day(-1)).next_update(day(9)).add_revoked_certificate(entry)
        return builder.sign(self.key, hashes.SHA256()).public_bytes(Encoding.DER)


class SecureDcs(Dcs):
    def __init__(self):
        super().__init__()
        self.logins = []
        self.authority = Identity("authority", ca=True)
        self.identity = Identity("server", issuer=self.authority)

    async def secure(self):
        await self.server.set_application_uri(SERVER_URI)
        inner = self.server.iserver
        inner.certificate, inner.private_key = self.identity.certificate, self.identity.key
        inner.set_user_manager(self)
        kinds = ua.SecurityPolicyType
        modes = ("Sign", "SignAndEncrypt")
        self.server.set_security_policy([kinds[f"{p}_{mode}"] for p in POLICIES for mode in modes])

    def get_user(self, _server, username=None, password=None, certificate=None):
        self.logins.append(username or certificate)
        return User(UserRole.User) if not username or password == PASSWORD else None
