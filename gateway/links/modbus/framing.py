"""Puts a request into a frame, and finds its reply among the bytes that come back. No I/O."""

import struct

from pymodbus.framer import FramerRTU

from gateway.links.connection import LinkError
from gateway.links.modbus.pdu import EXCEPTION_FLAG, Request

_HEADER = struct.Struct(">HHHB")
_LONGEST_PDU = 253
_RTU_MEMORY = 1024


class WrongReplyError(LinkError):
    """The reply is meant for this request, and does not answer it."""


class TcpFraming:
    def __init__(self) -> None:
        self.numbered = True
        """Replies carry their request's number. Some devices put 0 there."""
        self._number = 0
        self._received = b""

    def frame(self, unit: int, request: Request) -> bytes:
        self._number = self._number % 0xFFFF + 1
        return _HEADER.pack(self._number, 0, len(request.pdu) + 1, unit) + request.pdu

    def receive(self, data: bytes, unit: int, request: Request | None) -> bytes | None:
        """The reply to `request`, once it is whole. Raises LinkError if the stream is lost."""
        received, answer = self._received + data, None
        while len(received) >= _HEADER.size:
            number, protocol, length, sender = _HEADER.unpack_from(received)
            if protocol or not 1 < length <= _LONGEST_PDU + 1:
                raise LinkError("the reply is not Modbus TCP; try modbus-rtu-over-tcp://")
            if len(received) < (end := _HEADER.size + length - 1):
                break
            reply, received = received[_HEADER.size : end], received[end:]
            if not number:
                self.numbered = False
            if request is None or number not in (0, self._number):
                continue
            if sender == unit and request.is_answered_by(reply):
                answer, request = reply, None
            elif number:
                self._received = received
                raise WrongReplyError("the reply does not match the request")
        self._received = received
        return answer


class RtuFraming:
    """RTU replies have no number, so all that has not the expected shape is passed over."""

    numbered = False

    def __init__(self) -> None:
        self._received = b""

    def frame(self, unit: int, request: Request) -> bytes:
        self._received = b""
        body = bytes([unit]) + request.pdu
        return body + _checksum(body)

    def receive(self, data: bytes, unit: int, request: Request | None) -> bytes | None:
        if request is None:
            return None
        self._received = self._received[-_RTU_MEMORY:] + data
        refusal = bytes([unit, request.pdu[0] | EXCEPTION_FLAG])
        answer = self._find(bytes([unit]) + request.reply_start, request.reply_size)
        return answer or self._find(refusal, 2)

    def _find(self, start: bytes, size: int) -> bytes | None:
        received, at = self._received, -1
        while 0 <= (at := received.find(start, at + 1)) <= len(received) - size - 3:
            end = at + 1 + size
            if received[end : end + 2] == _checksum(received[at:end]):
                return received[at + 1 : end]
        return None


def _checksum(body: bytes) -> bytes:
    return FramerRTU.compute_CRC(body).to_bytes(2, "big")
