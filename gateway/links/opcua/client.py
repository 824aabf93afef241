"""asyncua's client, with the changes that need a subclass."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyNone

from gateway.links.connection import NEVER, LinkError, promptly
from gateway.links.url import Url

TRUST_US = "make the server trust the gateway's certificate"
_LEAST_HELLO_TIME = 1.0
"""A new session may take longer, but waiting so long for a sign of life would delay recovery."""
_SESSION_TIMEOUT_MS = 10_000  # the default of an hour lets abandoned sessions fill a small PLC


@dataclass(frozen=True)
class SavedSession:
    """What it takes to move a session to a new connection."""

    token: ua.NodeId
    nonce: Any
    logins: list[ua.UserTokenPolicy]
    server_certificate: Any


class GatewayClient(Client):
    """Takes over the session that a cut cable left behind, so that a PLC never holds two."""

    def __init__(self, url: Url, timeout: float, saved_session: SavedSession | None = None) -> None:
        super().__init__(str(url), timeout=NEVER, watchdog_intervall=NEVER)
        self.name = self.description = "Loopwright"
        self.application_uri = self.product_uri = "urn:loopwright:gateway"
        self.session_timeout = _SESSION_TIMEOUT_MS
        self.saved_session = saved_session
        self._hello_time = max(timeout, _LEAST_HELLO_TIME)

    def when_closed(self, call: Callable[[], object]) -> None:
        """Otherwise only the next request would find out, and it may be a write."""
        protocol = self.uaclient.protocol
        if protocol and (own := protocol.on_connection_lost):

            def on_connection_lost(error: Exception | None) -> None:
                call()
                own(error)

            protocol.on_connection_lost = on_connection_lost

    async def connect_socket(self) -> None:
        await promptly(super().connect_socket(), self._hello_time)

    async def send_hello(self) -> None:
        await promptly(super().send_hello(), self._hello_time)

    async def open_secure_channel(self, renew: bool = False) -> None:
        try:
            await super().open_secure_channel(renew)
        except (AssertionError, ConnectionError):
            # Servers refuse a stranger with a fault that asyncua does not expect, or just hang up.
            if self.security_policy.Mode == ua.MessageSecurityMode.None_:
                raise
            raise LinkError(
                f"the server refused the secure channel; {TRUST_US}, and check its clock"
            ) from None

    async def activate_session(self, *args: Any, **kwargs: Any) -> ua.ActivateSessionResult:
        if self._password and self.security_policy.Mode == ua.MessageSecurityMode.Sign:
            login = self.server_policy(ua.UserTokenType.UserName)
            if login.SecurityPolicyUri == SecurityPolicyNone.URI:
                raise LinkError('the server wants the password in clear; use "sign-and-encrypt"')
        result = await super().activate_session(*args, **kwargs)
        # After a restart of the server, a token that is a mere number may be another client's.
        if not isinstance((token := self.uaclient.session.authentication_token).Identifier, int):
            peer = self.security_policy.peer_certificate
            self.saved_session = SavedSession(token, self._server_nonce, self._policy_ids, peer)
        return result

    async def _try_resume_persisted_session(self) -> bool:
        saved_session, self.saved_session = self.saved_session, None
        if saved_session is None:
            return False
        policy, session = self.security_policy, self.uaclient.session
        trusted = policy.peer_certificate
        policy.peer_certificate = trusted or saved_session.server_certificate
        session.restore_authentication_token(saved_session.token)
        self._server_nonce, self._policy_ids = saved_session.nonce, saved_session.logins
        try:
            await self._activate_with_credentials()
        except ua.UaError:
            policy.peer_certificate = trusted
            session.reset_authentication_token()
            return False
        self._start_renew_loop()
        return True
