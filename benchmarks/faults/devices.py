"""The plant behind a Modbus unit, and behind an OPC UA server."""

import math
import struct
from pathlib import Path

from asyncua import ua

from benchmarks.faults.plant import Device, Verdict
from tests.support.bus import Bus
from tests.support.devices import NAMESPACE, Cable, Dcs
from tests.support.pki import Identity, SecureDcs

_SPACING = 10
"""Each PV has a request of its own, so that the replies look alike."""
_OUTPUTS, _HEARTBEATS, _PULSE = 100, 105, 110
_MANUAL = {"manual_pv": 96, "manual_readback": 98, "manual_out": 108}
"""Beside the others, so that they cost no request."""
_COUNTS_A_UNIT = 300
"""The last output is an int16, which overflows just past the end of its range."""

_WRITTEN = ("out", "heartbeat", "manual_out")


class ModbusDevice(Device):
    def __init__(self, name: str, verdict: Verdict, bus: Bus, unit_id: int) -> None:
        super().__init__(name, verdict)
        self.cable, self.unit, self._unit_id = bus, bus.units[unit_id], unit_id
        self.unit.on_request, self.unit.on_write = self._publish, self._take
        self.unit.on_read = self._note_read
        self.reads_at_once = False

    def keys(self) -> str:
        baud = "\nbaud = 115200" * (self.cable.framing == "rtu")
        gap = f"\nmax_gap = {_PULSE}" * self.reads_at_once
        return f'url = "{self.cable.url}"\nunit_id = {self._unit_id}{baud}{gap}'

    def place(self, role: str, number: int) -> str:
        offset, kind = {
            "pv": (self.pv_offset(number), "float32"),
            "out": (_OUTPUTS + 2 * number, "int16" if number == 2 else "float32"),
            "heartbeat": (_HEARTBEATS + number, "uint16"),
            "pulse": (_PULSE, "uint16"),
            **{role: (offset, "float32") for role, offset in _MANUAL.items()},
        }[role]
        scale = f", raw_range = [0, {100 * _COUNTS_A_UNIT}], range = [0, 100]" * (kind == "int16")
        return f'address = "holding:{offset}", type = "{kind}"{scale}'

    @staticmethod
    def pv_offset(number: int) -> int:
        return _SPACING * number

    def _publish(self) -> None:
        for number, loop in enumerate(self.loops):
            self.unit.put(self.pv_offset(number), loop.pv)
        for number in (0, 1):
            self.unit.put(_OUTPUTS + 2 * number, self.loops[number].out)
        self.unit.memory["holding", _OUTPUTS + 4] = round(self.loops[2].out * _COUNTS_A_UNIT)
        self.unit.memory["holding", _PULSE] = self.pulse
        for role, offset in _MANUAL.items():
            self.unit.put(offset, getattr(self.manual, role.removeprefix("manual_")))

    def _note_read(self, table: str, cells: range) -> None:
        for number, loop in enumerate(self.loops):
            if (offset := self.pv_offset(number)) in cells:
                loop.note_read(self.unit.get(offset))

    def _take(self, table: str, offset: int, words: list[int]) -> None:
        data = struct.pack(f">{len(words)}H", *words)
        while data:
            place, size = offset - _OUTPUTS if table == "holding" else -1, 2
            if place in (0, 2) and len(data) >= 4:
                self.loops[place // 2].write(struct.unpack_from(">f", data)[0])
                size = 4
            elif place == _MANUAL["manual_out"] - _OUTPUTS and len(data) >= 4:
                self.manual.write(struct.unpack_from(">f", data)[0])
                size = 4
            elif place == 4:
                self.loops[2].write(struct.unpack_from(">h", data)[0] / _COUNTS_A_UNIT)
            elif place in (5, 6, 7):
                self.loops[place - 5].beat(int.from_bytes(data[:2]))
            else:  # half of a value counts as that too
                self.verdict.blame("unconfigured address", f"{self.name} {table}:{offset}")
            data, offset = data[size:], offset + size // 2


class OpcUaDevice(Device):
    """Stands in for the server's address space, in which its namespace can move."""

    def __init__(self, name: str, verdict: Verdict, dcs: Dcs, cable: Cable, folder: Path) -> None:
        super().__init__(name, verdict)
        self.dcs, self.cable, self._folder = dcs, cable, folder
        self.space = dcs.space
        self.statuses: dict[str, str] = {}
        self.is_running, self.refuses_writes, self.most_nodes = True, False, 1000
        self.is_busy = lambda: False
        self._own_read, dcs.read, dcs.write = dcs.read, self._read, self._write

    @property
    def sessions(self) -> int:
        return len(self.dcs.server.iserver._external_sessions)

    def keys(self) -> str:
        url = f'url = "opc.tcp://127.0.0.1:{self.cable.port}"\n'
        if not isinstance(self.dcs, SecureDcs):
            return url + 'security = "none"'
        certificate, key = Identity("client", uri="urn:client").save(self._folder, "client")
        pinned, _ = self.dcs.identity.save(self._folder, "server")
        return (
            f'{url}security = "sign-and-encrypt"\nserver_certificate = "{pinned}"\n'
            f'certificate = "{certificate}"\nprivate_key = "{key}"'
        )

    def place(self, role: str, number: int) -> str:
        return f'address = "nsu={NAMESPACE};s={role}.{number}"'

    def _read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        if len(params.NodesToRead) > self.most_nodes:
            raise ua.uaerrors.BadTooManyOperations
        return [self._value(item) for item in params.NodesToRead]

    def _value(self, item: ua.ReadValueId) -> ua.DataValue:
        name, space = item.NodeId.Identifier, item.NodeId.NamespaceIndex
        if name == ua.ObjectIds.Server_NamespaceArray:
            names = [NAMESPACE if at == self.space else f"urn:other:{at}" for at in range(5)]
            return ua.DataValue(ua.Variant(names))
        if name == ua.ObjectIds.Server_ServerStatus_State:
            return ua.DataValue(ua.Variant(int(not self.is_running), ua.VariantType.Int32))
        if not space:
            return self._own_read(ua.ReadParameters(NodesToRead=[item]))[0]
        if self.is_busy():
            return ua.DataValue(None, _status("BadResourceUnavailable"))
        role, number = name.split(".")
        loop = self.loops[int(number)]
        value = {"pv": loop.pv, "out": loop.out, "heartbeat": loop.heartbeat, "pulse": self.pulse}
        value |= {f"manual_{key}": getattr(self.manual, key) for key in ("pv", "readback", "out")}
        status = self.statuses.get(name, "Good")
        if role == "pv" and space == self.space:
            loop.note_read(value[role] if status == "Good" else math.nan)
        # What must not be believed is plausible, but far enough off to show as a bump.
        if status != "Good" or space != self.space:
            value[role] = abs(value[role] - 25)
        variant = None if status == "BadNodeIdUnknown" else ua.Variant(value[role], _type_of(role))
        return ua.DataValue(variant, _status(status))

    async def _write(self, params: ua.WriteParameters, user: object) -> list[ua.StatusCode]:
        if len(params.NodesToWrite) > self.most_nodes:
            raise ua.uaerrors.BadTooManyOperations
        return [_status(self._take(item)) for item in params.NodesToWrite]

    def _take(self, item: ua.WriteValue) -> str:
        if not item.NodeId.NamespaceIndex and item.NodeId.Identifier in range(2256, 2260):
            return "Good"  # the server's own clock
        role, _, number = str(item.NodeId.Identifier).partition(".")
        if item.NodeId.NamespaceIndex != self.space or role not in _WRITTEN:
            self.verdict.blame("unconfigured address", f"{self.name} {item.NodeId.to_string()}")
            return "BadNodeIdUnknown"
        if self.is_busy():
            return "BadResourceUnavailable"
        data = item.Value
        if self.refuses_writes or data.SourceTimestamp or data.ServerTimestamp:
            return "BadWriteNotSupported"
        if data.Value.VariantType is not _type_of(role):
            return "BadTypeMismatch"
        loop = self.loops[int(number)]
        takers = {"out": loop.write, "heartbeat": loop.beat, "manual_out": self.manual.write}
        takers[role](data.Value.Value)
        return "Good"


def _type_of(role: str) -> ua.VariantType:
    return ua.VariantType.UInt16 if role in ("heartbeat", "pulse") else ua.VariantType.Float


def _status(name: str) -> ua.StatusCode:
    return ua.StatusCode(getattr(ua.StatusCodes, name))
