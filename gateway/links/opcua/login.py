"""Sets up a client: the endpoint, the server's trust, our keys, and the user."""

import asyncio
from collections.abc import Sequence

from asyncua import Client, ua
from asyncua.crypto import security_policies

from gateway.links.connection import CLOSED, LinkError, describe
from gateway.links.opcua.binary import status_name
from gateway.links.opcua.certificates import (
    application_uri,
    check_dates,
    first_of_chain,
    read_key_pair,
)
from gateway.links.opcua.client import TRUST_US, GatewayClient
from gateway.links.opcua.settings import Policy, Security, SecurityMode
from gateway.links.opcua.trust import check_server
from gateway.links.url import Url

_MODES = {
    ua.MessageSecurityMode.None_: SecurityMode.NONE,
    ua.MessageSecurityMode.Sign: SecurityMode.SIGN,
    ua.MessageSecurityMode.SignAndEncrypt: SecurityMode.SIGN_AND_ENCRYPT,
}
_POLICIES = {policy: getattr(security_policies, f"SecurityPolicy{policy}") for policy in Policy}
_LOGINS = {
    ua.UserTokenType.Anonymous: "anonymous",
    ua.UserTokenType.UserName: "username",
    ua.UserTokenType.Certificate: "user_certificate",
}
_CHECK_USER = "check the user and the password, or that the server trusts user_certificate"
_CHECK_CLOCKS = "by the server's clock, the gateway's certificate is not valid now"
_HINTS = {
    "BadSecurityChecksFailed": TRUST_US,
    "BadCertificateUntrusted": TRUST_US,
    "BadCertificateTimeInvalid": _CHECK_CLOCKS,
    "BadCertificateUriInvalid": "the server objects to the URI in the gateway's certificate",
    "BadUserAccessDenied": _CHECK_USER,
    "BadIdentityTokenRejected": _CHECK_USER,
    "BadIdentityTokenInvalid": _CHECK_USER,
    "BadTooManySessions": "the server has no session left; close another client",
}


async def discover(url: Url, seconds: float) -> list[ua.EndpointDescription]:
    """What the server offers. Nothing in the answer is proven yet."""
    return await GatewayClient(url, seconds).connect_and_get_server_endpoints() or []


def offer_of(endpoint: ua.EndpointDescription) -> dict[str, str]:
    """In the words of the configuration."""
    logins = {_LOGINS.get(token.TokenType, "token") for token in endpoint.UserIdentityTokens or []}
    return {
        "security": _MODES.get(endpoint.SecurityMode, "invalid"),
        "policy": (endpoint.SecurityPolicyUri or "").rpartition("#")[2].replace("_", ""),
        "logins": ", ".join(sorted(logins)),
    }


async def log_in(client: Client, url: Url, seconds: float, security: Security) -> None:
    if security != Security():
        await _prepare(client, url, _choose(await discover(url, seconds), security), security)
    try:
        await client.connect()
    except ua.UaError:
        if security == Security():  # ask what the server wants only now, to save a connection
            _choose(await discover(url, seconds), security)
        raise


def explain(error: Exception) -> str:
    if isinstance(error, ConnectionError) and not error.errno:
        return CLOSED
    if not isinstance(error, ua.UaStatusCodeError):
        return describe(error)
    name = status_name(error.code)
    return f"{name}: {_HINTS[name]}" if name in _HINTS else name


def is_wrong_password(error: Exception, security: Security) -> bool:
    name = status_name(error.code) if isinstance(error, ua.UaStatusCodeError) else ""
    return bool(security.password) and _HINTS.get(name) == _CHECK_USER


async def _prepare(
    client: Client, url: Url, endpoint: ua.EndpointDescription, security: Security
) -> None:
    """Raises if the server cannot be trusted. By then it has been told nothing secret."""
    if security.username and security.password:
        client.set_user(security.username)
        client.set_password(security.password)
    if security.own or security.user:
        await asyncio.to_thread(_load_keys, client, url, endpoint, security)


def _choose(
    endpoints: Sequence[ua.EndpointDescription], security: Security
) -> ua.EndpointDescription:
    policies: list[str] = [security.policy] if security.policy else list(Policy)
    if security.mode is SecurityMode.NONE:
        policies = ["None"]
    login = (
        "user_certificate" if security.user else "username" if security.username else "anonymous"
    )
    offers = [(offer_of(each), each) for each in endpoints]
    for policy in policies:
        for offer, endpoint in offers:
            if (offer["security"], offer["policy"]) == (security.mode, policy):
                if login not in offer["logins"].split(", ") and offer["logins"]:
                    raise LinkError(f"the server takes no {login} login, only {offer['logins']}")
                return endpoint
    wanted = f"{security.mode} with {security.policy}" if security.policy else security.mode
    offered = sorted({f"{offer['security']} ({offer['policy']})" for offer, _ in offers})
    raise LinkError(f"the server does not offer security {wanted}, only {', '.join(offered)}")


def _load_keys(
    client: Client, url: Url, endpoint: ua.EndpointDescription, security: Security
) -> None:
    if security.own:
        certificate, key = read_key_pair(security.own)
        what = f"the gateway's certificate {security.own.certificate}"
        check_dates(certificate, what)
        client.application_uri = application_uri(certificate, what)
        server = first_of_chain(endpoint.ServerCertificate or b"")
        assert url.endpoint
        check_server(server, endpoint.Server.ApplicationUri or "", url.endpoint.host, security)
        # The channel is encrypted to this very certificate, so only its owner can answer.
        policy = _POLICIES[Policy(offer_of(endpoint)["policy"])]
        client.security_policy = policy(server, certificate, key, endpoint.SecurityMode)
        client.uaclient.set_security(client.security_policy)
    if security.user:
        client.user_certificate, client.user_private_key = read_key_pair(security.user)
        check_dates(client.user_certificate, f"the user's certificate {security.user.certificate}")
