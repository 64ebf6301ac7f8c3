"""A Modbus TCP server with a real device's manners. pymodbus's cannot turn a client away."""

import asyncio
import math
import struct
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any, Literal

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, NO_SUCH_UNIT = 1, 2, 3, 11
HOLDING, INPUT = 3, 4
_WRITE_ONE, _WRITE_MANY, _MOST_WORDS = 6, 16, 125


class ModbusError(Exception):
    """Its argument is the exception code."""


@dataclass(eq=False)
class Register:
    """`kind` is a struct code. A setting is `stored` unless the facts say that it is volatile."""

    kind: str
    value: Any = 0
    low_first: bool = False
    access: Literal["read", "stored", "volatile"] = "read"
    on_write: Callable[[Any], None] | None = None  # it may refuse the value
    functions: tuple[int, ...] = (_WRITE_ONE, _WRITE_MANY)
    is_readable: bool = True

    def __post_init__(self) -> None:
        self.size, self.default = struct.calcsize(f">{self.kind}") // 2, self.value

    def words(self) -> list[int]:
        value = self.value() if callable(self.value) else self.value
        packed = struct.pack(f">{self.kind}", round(value) if self.kind in "hHiI" else value)
        return list(struct.unpack(f">{self.size}H", packed))[:: -1 if self.low_first else 1]

    def take(self, words: list[int]) -> None:
        packed = struct.pack(f">{self.size}H", *words[:: -1 if self.low_first else 1])
        (value,) = struct.unpack(f">{self.kind}", packed)
        if self.on_write:
            self.on_write(value)
        self.value = value


class ModbusServer:
    most_clients: float = math.inf
    deaf_seconds = 0.0  # after a client connects
    reply_seconds = 0.0

    def __init__(self) -> None:
        self.words: dict[tuple[int, int, int], tuple[Register, int]] = {}  # by unit, table, address
        self.stored_writes: Counter[int] = Counter()  # by address
        self.writes, self.is_reachable = 0, True
        self._clients: set[asyncio.StreamWriter] = set()

    def put(self, unit: int, address: int, register: Register, *tables: int) -> Register:
        for table in tables or (HOLDING,):
            self.words |= {(unit, table, address + n): (register, n) for n in range(register.size)}
        return register

    @asynccontextmanager
    async def listening(self, host: str, port: int) -> AsyncIterator[int]:
        """Yields its port."""
        server = await asyncio.start_server(self._serve, host, port)
        try:
            yield server.sockets[0].getsockname()[1]
        finally:
            server.close()
            self.hang_up()
            await asyncio.sleep(0)

    def hang_up(self) -> None:
        for client in self._clients:
            client.transport.abort()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        loop = asyncio.get_running_loop()
        awake_s, is_welcome = (
            loop.time() + self.deaf_seconds,
            len(self._clients) < self.most_clients,
        )
        self._clients.add(writer)
        try:
            with suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
                while is_welcome:
                    number, _, length, unit = struct.unpack(">HHHB", await reader.readexactly(7))
                    request = await reader.readexactly(max(length - 1, 1))
                    if self.is_reachable and loop.time() >= awake_s:
                        reply = self._answer(unit, request)
                        await asyncio.sleep(self.reply_seconds)
                        writer.write(struct.pack(">HHHB", number, 0, len(reply) + 1, unit) + reply)
        finally:
            self._clients.discard(writer)
            writer.close()

    def _answer(self, unit: int, request: bytes) -> bytes:
        function = request[0]
        try:
            if function not in (HOLDING, INPUT, _WRITE_ONE, _WRITE_MANY) or len(request) < 5:
                raise ModbusError(ILLEGAL_FUNCTION)
            address, count = struct.unpack(">HH", request[1:5])
            if function in (HOLDING, INPUT):
                words = self._read(unit, function, address, count)
                return struct.pack(f">BB{count}H", function, 2 * count, *words)
            body = request[3:5] if function == _WRITE_ONE else request[6:]
            self._write(unit, function, address, [w for (w,) in struct.iter_unpack(">H", body)])
        except ModbusError as error:
            return bytes([function | 0x80, error.args[0]])
        return request[:5]

    def _find(self, unit: int, table: int, address: int) -> tuple[Register, int]:
        if found := self.words.get((unit, table, address)):
            return found
        raise ModbusError(
            ILLEGAL_ADDRESS if any(k[0] == unit for k in self.words) else NO_SUCH_UNIT
        )

    def _read(self, unit: int, table: int, address: int, count: int) -> list[int]:
        if not 0 < count <= _MOST_WORDS:
            raise ModbusError(ILLEGAL_VALUE)
        words: list[int] = []
        while len(words) < count:
            register, first = self._find(unit, table, address + len(words))
            if not register.is_readable:
                raise ModbusError(ILLEGAL_ADDRESS)
            words += register.words()[first:]
        return words[:count]

    def _write(self, unit: int, function: int, address: int, words: list[int]) -> None:
        """Register by register, so a later one's refusal does not undo an earlier one."""
        while words:
            register, first = self._find(unit, HOLDING, address)
            if first or register.size > len(words) or register.access == "read":
                raise ModbusError(ILLEGAL_ADDRESS)
            if function not in register.functions:
                raise ModbusError(ILLEGAL_FUNCTION)
            register.take(words[: register.size])
            self.writes += 1
            if register.access == "stored":
                self.stored_writes[address] += 1
            address, words = address + register.size, words[register.size :]
