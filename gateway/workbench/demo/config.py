"""The demo's configuration: the starter's, opened to the console."""

import secrets
from pathlib import Path

from gateway.system.toml_writer import KeyPath, toml_edited, toml_table

SCRIPT, VISITOR = "demo", "visitor"
"""The names of the two tokens."""
_SETPOINTS = {"FIC-101": 7600, "TIC-101": 124, "TIC-202": 540}


def write_demo_config(path: Path, starter: str) -> dict[str, str]:
    """Returns the tokens by name. The folder must be a private one."""
    changes: dict[KeyPath, int | None] = {}
    for loop, value in _SETPOINTS.items():  # the console cannot change a setpoint that a tag gives
        changes |= {("loops", loop, "setpoint"): value, ("tags", f"{loop}-SP"): None}
    parts = [toml_edited(starter, changes)]
    tokens = {name: secrets.token_urlsafe(16) for name in (SCRIPT, VISITOR)}
    for name, token in tokens.items():
        (file := path.with_name(f"{name}.token")).write_text(token, "ascii")
        keys = {"role": "engineer", "secret": {"file": file.name}}
        parts.append(toml_table(("http", "tokens", name), keys) + "\n")
    path.write_text("\n".join(parts), "utf-8")
    return tokens
