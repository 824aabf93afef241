"""The OPC UA address space: a folder for each plant, and in it a typed item for each tag."""

from collections.abc import Collection
from datetime import UTC
from typing import cast

from asyncua import Node, Server, ua

from sim_plants.dcs.faults import TagFault
from sim_plants.dcs.site import Site
from sim_plants.dcs.tags import Tag, as_float32
from sim_plants.dcs.unit import FAULT

_STATUSES = {
    TagFault.BAD: ua.StatusCodes.BadSensorFailure,
    TagFault.MISSING: ua.StatusCodes.BadNodeIdUnknown,
}
_UNECE = "http://www.opcfoundation.org/UA/units/un/cefact"
_UNECE_CODES = {
    "K": "KEL",
    "degC": "CEL",
    "%": "P1",
    "mm": "MMT",
    "V": "VLT",
    "s": "SEC",
    "mg/l": "M1",
}


def variant_type(tag: Tag) -> ua.VariantType:
    return ua.VariantType[tag.opcua_type]


def present_value(tag: Tag) -> ua.DataValue:
    kind = tag.signal.kind
    value = as_float32(tag.value) if kind is float else kind(tag.value)
    status = _STATUSES.get(tag.fault, ua.StatusCodes.Good)
    return ua.DataValue(
        ua.Variant() if tag.fault is TagFault.MISSING else ua.Variant(value, variant_type(tag)),
        ua.StatusCode(ua.UInt32(status)),
        SourceTimestamp=ua.DateTime.now(UTC),
    )


async def add_nodes(server: Server, site: Site, space: int) -> dict[ua.NodeId, Tag]:
    """Blocks and fault switches get folders of their own inside their plant's."""
    folders: dict[str, Node] = {"": server.nodes.objects}

    async def folder(path: str) -> Node:
        if path not in folders:
            parent, _, name = path.rpartition(".")
            folders[path] = await (await folder(parent)).add_folder(
                _node_id(f"{path}/" if parent else path, space), ua.QualifiedName(name, space)
            )
        return folders[path]

    tags = {}
    for tag in site.tags.values():
        path, _, name = tag.name.removesuffix(FAULT).rpartition(".")
        parent = await folder(f"{path}.faults" if tag.name.endswith(FAULT) else path)
        tags[await _add_item(parent, name, tag, space)] = tag
    return tags


async def remove_nodes(server: Server, spaces: Collection[int]) -> None:
    """Only the top folders are unlinked: for each, asyncua searches the whole address space."""
    tops = {child.nodeid for child in await server.nodes.objects.get_children()}
    old = [node for node in server.iserver.aspace.keys() if node.NamespaceIndex in spaces]  # noqa: SIM118
    items = [ua.DeleteNodesItem(node, cast(ua.Boolean, node in tops)) for node in old]
    await server.iserver.isession.delete_nodes(ua.DeleteNodesParameters(items))


async def _add_item(parent: Node, name: str, tag: Tag, space: int) -> ua.NodeId:
    signal, analog = tag.signal, tag.signal.kind is float
    access = ua.AccessLevel.CurrentRead.mask | ua.AccessLevel.CurrentWrite.mask * tag.writable
    attributes = ua.VariableAttributes(
        DisplayName=ua.LocalizedText(name),
        Description=ua.LocalizedText(signal.description),
        Value=present_value(tag).Value or ua.Variant(),
        DataType=_standard(variant_type(tag).value),
        ValueRank=ua.Int32(ua.ValueRank.Scalar),
        AccessLevel=ua.Byte(access),
        UserAccessLevel=ua.Byte(access),
    )
    item = ua.AddNodesItem(
        ParentNodeId=parent.nodeid,
        ReferenceTypeId=_standard(ua.ObjectIds.Organizes),
        RequestedNewNodeId=_node_id(tag.name, space),
        BrowseName=ua.QualifiedName(name, space),
        NodeClass=ua.NodeClass.Variable,
        NodeAttributes=attributes,
        TypeDefinition=_standard(
            ua.ObjectIds.AnalogItemType if analog else ua.ObjectIds.DataItemType
        ),
    )
    (added,) = await parent.session.add_nodes([item])
    added.StatusCode.check()
    if analog:
        properties: dict[str, object] = {
            "EURange": ua.Range(ua.Double(signal.low), ua.Double(signal.high)),
            "EngineeringUnits": _engineering_units(signal.unit),
        }
        for key, value in properties.items():
            await Node(parent.session, added.AddedNodeId).add_property(
                _node_id(f"{tag.name}/{key}", space),
                ua.QualifiedName(key, 0),
                value,
                datatype=_standard(getattr(ua.ObjectIds, type(value).__name__)),
            )
    return _node_id(tag.name, space)


def _engineering_units(unit: str) -> ua.EUInformation:
    code = _UNECE_CODES.get(unit)
    number = int.from_bytes(code.encode()) if code else -1
    text = ua.LocalizedText(unit)
    return ua.EUInformation(ua.String(_UNECE), ua.Int32(number), text, text)


def _node_id(name: str, space: int) -> ua.NodeId:
    return ua.NodeId(ua.String(name), ua.Int16(space))


def _standard(number: int) -> ua.NodeId:
    return ua.NodeId(ua.Int32(number))
