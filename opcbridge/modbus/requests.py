"""Request PDUs, each with the shape of the one reply that answers it."""

import struct
from functools import lru_cache
from typing import NamedTuple

from pymodbus.pdu import ModbusPDU, bit_message, file_message, register_message

READ_COILS, READ_DISCRETE, READ_HOLDING, READ_INPUT = 1, 2, 3, 4
WRITE_COIL, WRITE_REGISTER = 5, 6
BROADCAST = 0
SERVICE_ADDRESS = 254
"""Reaches a lone controller, which may answer from its real address."""

_READS: dict[int, type[ModbusPDU]] = {
    READ_COILS: bit_message.ReadCoilsRequest,
    READ_DISCRETE: bit_message.ReadDiscreteInputsRequest,
    READ_HOLDING: register_message.ReadHoldingRegistersRequest,
    READ_INPUT: register_message.ReadInputRegistersRequest,
}


class Request(NamedTuple):
    """One request, built once and shared."""

    function: int
    address: int
    quantity: int
    pdu: bytes
    reply_start: bytes
    """What a true reply begins with: function and byte count for a read, the whole echo for a write."""
    reply_length: int

    @property
    def writes(self) -> bool:
        return self.function not in _READS

    def accepts(self, reply: bytes) -> bool:
        """Whether `reply` is this request's data, its echo or an exception to it."""
        if len(reply) == 2:
            return reply[0] == self.function | 0x80
        return len(reply) == self.reply_length and reply.startswith(self.reply_start)

    def words(self, reply: bytes) -> bytes:
        """A read's data, two bytes a register. Each coil or input becomes a register that holds 0 or 1."""
        if self.function in (READ_COILS, READ_DISCRETE):
            bits = int.from_bytes(reply[2:], "little")
            return b"".join((bits >> index & 1).to_bytes(2) for index in range(self.quantity))
        return reply[2:]


def _encoded(message: ModbusPDU) -> bytes:
    return bytes([message.function_code]) + message.x_encode()


@lru_cache(maxsize=8192)
def read(function: int, address: int, count: int) -> Request:
    size = (count + 7) // 8 if function in (READ_COILS, READ_DISCRETE) else 2 * count
    pdu = _encoded(_READS[function](address=address, count=count))
    return Request(function, address, count, pdu, bytes((function, size)), 2 + size)


def _write(message: ModbusPDU, address: int, count: int, echoed: int | None = None) -> Request:
    pdu = _encoded(message)
    return Request(message.function_code, address, count, pdu, pdu[:echoed], len(pdu[:echoed]))


def write_coil(address: int, on: bool) -> Request:
    return _write(bit_message.WriteSingleCoilRequest(address=address, bits=[on]), address, 1)


def write_register(address: int, word: int) -> Request:
    return _write(register_message.WriteSingleRegisterRequest(address=address, registers=[word]), address, 1)


def write_registers(address: int, data: bytes) -> Request:
    words = list(struct.unpack(f">{len(data) // 2}H", data))
    message = register_message.WriteMultipleRegistersRequest(address=address, registers=words)
    return _write(message, address, len(words), echoed=5)


def write_file_record(file: int, record: int, data: bytes) -> Request:
    records = [file_message.FileRecord(file_number=file, record_number=record, record_data=data)]
    return _write(file_message.WriteFileRecordRequest(records), record, len(data) // 2)


def describe(request: Request) -> str:
    """The request in words. Addresses are the wire's, from 0."""
    last = f"-{request.address + request.quantity - 1}" if request.quantity > 1 else ""
    what = {
        1: "read coil", 2: "read discrete", 3: "read holding", 4: "read input",
        5: "write coil", 6: "write", 16: "write", 21: "write file record",
    }[request.function]  # fmt: skip
    data = {5: request.pdu[3:], 6: request.pdu[3:], 16: request.pdu[6:]}.get(request.function)
    return f"{what} {request.address}{last}" + (f" = {data.hex(' ', 2)}" if data else "")
