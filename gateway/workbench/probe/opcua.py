"""What an OPC UA server offers, and its nodes."""

import math
from collections import deque
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from asyncua import ua
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from gateway.config.device_tables import OpcUaDevice
from gateway.links.connection import LinkError, promptly
from gateway.links.opcua.address import NodePoint
from gateway.links.opcua.binary import decode_node, status_name
from gateway.links.opcua.certificates import first_of_chain, summary
from gateway.links.opcua.connection import OpcUaConnection, ask_for, value_of
from gateway.links.opcua.login import discover, explain, offer_of
from gateway.scan.devices import link_to
from gateway.system.errors import InputError, RunError
from gateway.workbench.probe.target import connected

_LEAST_TIME = 5.0
_OBJECTS = NodePoint(0, ua.ObjectIds.ObjectsFolder)
_ATTRIBUTES = (ua.AttributeIds.Value, ua.AttributeIds.UserAccessLevel)
_MAY_WRITE = 2
_LONGEST_VALUE = 60


@dataclass(frozen=True)
class Offer:
    endpoints: list[dict[str, str]]
    certificate: x509.Certificate | None

    @property
    def is_open(self) -> bool:
        """It can be browsed with no settings."""
        return any(
            each["security"] == "none" and ("anonymous" in each["logins"] or not each["logins"])
            for each in self.endpoints
        )

    def save_certificate(self, path: Path) -> None:
        if self.certificate is None:
            raise RunError("the server has no certificate")
        encoding = Encoding.PEM if path.suffix.lower() == ".pem" else Encoding.DER
        try:
            with path.open("xb") as file:
                file.write(self.certificate.public_bytes(encoding))
        except FileExistsError:
            raise InputError(f"{path} exists and was left alone; name another file") from None
        except OSError as error:
            raise InputError(f"{path} cannot be written: {error.strerror}") from None

    def as_json(self) -> dict[str, Any]:
        facts = summary(self.certificate) if self.certificate else None
        return {"endpoints": self.endpoints, "certificate": facts}


async def ask_offer(device: OpcUaDevice) -> Offer:
    try:
        seconds = max(device.timeout, _LEAST_TIME)
        endpoints = await promptly(discover(device.url, device.timeout), seconds)
        der = next((each.ServerCertificate for each in endpoints if each.ServerCertificate), None)
        return Offer(list(map(offer_of, endpoints)), first_of_chain(der) if der else None)
    except Exception as error:  # asyncua passes on whatever a malformed reply raises
        raise RunError(f"{device.url}: {explain(error)}") from None


async def browse(device: OpcUaDevice, start: NodePoint | None, most: int) -> dict[str, Any]:
    """The `most` nodes nearest to `start`, without the server's own diagnostics."""
    link = link_to("probe", device)
    async with connected(link, device):
        try:
            session: OpcUaConnection = link.connection()
            found, complete = await _walk(session, await _find(session, start or _OBJECTS), most)
            answers = await session.read([ask_for(n, a) for n in found for a in _ATTRIBUTES])
        except LinkError as error:
            raise RunError(f"{device.url}: {link.problem or error}") from None
    rows = [
        {"path": "/".join(path), "address": _address(node, session), **_facts(data, access)}
        for (node, path), data, access in zip(
            found.items(), answers[::2], answers[1::2], strict=True
        )
    ]
    rows = rows if start else rows[1:]
    return {"nodes": sorted(rows, key=lambda row: row["path"].split("/")), "complete": complete}


async def _find(session: OpcUaConnection, point: NodePoint) -> ua.NodeId:
    problems: dict[int, str] = {}
    if not (nodes := await session.resolve([point], [0], problems)):
        raise LinkError(f"{problems[0]}; it has {', '.join(session.namespaces)}")
    node = decode_node(nodes[0])
    (answer,) = await session.read([ask_for(node, ua.AttributeIds.NodeClass)])
    if value_of(answer) is None:
        raise LinkError(f"the server has no node {point}")
    return node


async def _walk(
    session: OpcUaConnection, start: ua.NodeId, most: int
) -> tuple[dict[ua.NodeId, tuple[str, ...]], bool]:
    found: dict[ua.NodeId, tuple[str, ...]] = {start: ()}
    waiting = deque([start])
    while waiting:
        parent = waiting.popleft()
        for child in await _children(session, parent, most + 1):
            node = ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
            if node in found or (_is_top(parent) and node.NamespaceIndex == 0):
                continue
            if len(found) > most:
                return found, False
            found[node] = (*found[parent], child.BrowseName.Name or "")
            waiting.append(node)
    return found, True


def _is_top(node: ua.NodeId) -> bool:
    return (node.NamespaceIndex, node.Identifier) == (_OBJECTS.namespace, _OBJECTS.identifier)


async def _children(
    session: OpcUaConnection, parent: ua.NodeId, most: int
) -> list[ua.ReferenceDescription]:
    question = ua.BrowseDescription(
        NodeId=parent,
        BrowseDirection=ua.BrowseDirection.Forward,
        ReferenceTypeId=ua.NodeId(ua.Int32(ua.ObjectIds.HierarchicalReferences)),
        IncludeSubtypes=True,
        NodeClassMask=ua.UInt32(ua.NodeClass.Object | ua.NodeClass.Variable),
        ResultMask=ua.UInt32(ua.BrowseResultMask.All),
    )
    client, children = session.client.uaclient, []
    results = await session.call(
        partial(client.browse, ua.BrowseParameters(NodesToBrowse=[question]))
    )
    while results and results[0].References:
        children += results[0].References
        if not results[0].ContinuationPoint or len(children) >= most:
            break
        more = ua.BrowseNextParameters(False, [results[0].ContinuationPoint])
        results = await session.call(partial(client.browse_next, more))
    return children


def _address(node: ua.NodeId, session: OpcUaConnection) -> str:
    index = node.NamespaceIndex
    space = session.namespaces[index] if 0 < index < len(session.namespaces) else index
    return str(NodePoint(space, node.Identifier))


def _facts(data: ua.DataValue, access: ua.DataValue) -> dict[str, Any]:
    if not isinstance(level := value_of(access), int):  # a folder or another object
        return dict.fromkeys(("type", "value", "status", "writable"))
    value = data.Value.Value if data.Value else None
    if not (value is None or (isinstance(value, int | float) and math.isfinite(value))):
        value = str(value)[:_LONGEST_VALUE]
    return {
        "type": data.Value.VariantType.name if data.Value else None,
        "value": value,
        "status": status_name(data.StatusCode.value if data.StatusCode else 0),
        "writable": bool(level & _MAY_WRITE),
    }
