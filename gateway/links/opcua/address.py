"""The standard text of a NodeId."""

import base64
import re
import uuid
from dataclasses import dataclass
from urllib.parse import unquote

_NODE_ID = re.compile(r"(?:ns=([0-9]{1,5});|nsu=([^;]+);)?([isgb])=(.+)")


@dataclass(frozen=True, slots=True)
class NodePoint:
    namespace: int | str
    """An index, or a URI, which is looked up on every new session."""
    identifier: int | str | uuid.UUID | bytes

    def __str__(self) -> str:
        space, name = self.namespace, self.identifier
        if isinstance(space, str):
            prefix = f"nsu={space.replace('%', '%25').replace(';', '%3B')};"
        else:
            prefix = f"ns={space};" if space else ""
        if isinstance(name, bytes):
            return f"{prefix}b={base64.b64encode(name).decode()}"
        kind = "i" if isinstance(name, int) else "s" if isinstance(name, str) else "g"
        return f"{prefix}{kind}={name}"


def parse_node_id(text: str) -> NodePoint:
    match = _NODE_ID.fullmatch(text)
    if match and (index := int(match[1] or 0)) < 2**16:
        namespace = unquote(match[2]) if match[2] else index
        if (identifier := _identifier(match[3], match[4])) is not None:
            return NodePoint(namespace, identifier)
    raise ValueError('must be a NodeId, such as "nsu=urn:plant;s=TV101.OUT" or "ns=2;i=1001"')


def _identifier(kind: str, text: str) -> int | str | uuid.UUID | bytes | None:
    try:
        match kind:
            case "i":
                return int(text) if text.isdecimal() and int(text) < 2**32 else None
            case "g":
                return uuid.UUID(text)
            case "b":
                return base64.b64decode(text, validate=True)
    except ValueError:
        return None
    return text
