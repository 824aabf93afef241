"""The demo's configuration: the starter's, opened to the console."""

import re
import secrets
from pathlib import Path

SCRIPT, VISITOR = "demo", "visitor"
"""The names of the two tokens."""
_SETPOINTS = {"FIC-101-SP": 7600, "TIC-101-SP": 124, "TIC-202-SP": 540}
_TOKEN = '\n[http.tokens.{name}]\nrole = "engineer"\nsecret = {{ file = "{name}.token" }}\n'


def write_demo_config(path: Path, starter: str) -> dict[str, str]:
    """Returns the tokens by name. The folder must be a private one."""
    for tag, value in _SETPOINTS.items():  # the console cannot change a setpoint that a tag gives
        starter = re.sub(rf"(?m)^{tag} = .*\n", "", starter).replace(f'"{tag}"', str(value))
    tokens = {name: secrets.token_urlsafe(16) for name in (SCRIPT, VISITOR)}
    for name, token in tokens.items():
        path.with_name(f"{name}.token").write_text(token, "ascii")
    path.write_text(starter + "".join(_TOKEN.format(name=name) for name in tokens), "utf-8")
    return tokens
