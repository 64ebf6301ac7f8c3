"""One Modbus TCP connection, with one request in flight. The only module that knows pymodbus."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import TYPE_CHECKING

from adapters.devices.transport import TIMEOUT_S, RefusedError, UnreachableError
from trader.errors import InputError

if TYPE_CHECKING:
    from pymodbus.pdu import ModbusPDU

_EXCEPTIONS = {
    1: "illegal function; for a write, try write_function = 16",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "device busy",
    10: "no such unit",
    11: "no such unit",
}


class SilentError(UnreachableError):
    """It is connected, but gave no reply."""


class ModbusLine:
    """The devices at one address share it, since many take only one client."""

    def __init__(self, host: str, port: int) -> None:
        try:
            from pymodbus.client import AsyncModbusTcpClient
        except ImportError:
            raise InputError(
                "Modbus needs the extra `bridge`; in the project's folder, run: "
                "pip install '.[bridge]'"
            ) from None
        self._client = AsyncModbusTcpClient(
            host, port=port, timeout=TIMEOUT_S, retries=0, reconnect_delay=0
        )
        self._turn = asyncio.Lock()

    async def open(self, connect_s: float) -> None:
        """A device may need `connect_s` before it listens."""
        async with self._turn:
            if self._client.connected:
                return
            if not await self._client.connect():
                raise UnreachableError(
                    "no connection; check its address, and that Modbus TCP is on"
                )
            await asyncio.sleep(connect_s)

    def close(self) -> None:
        self._client.close()

    async def read(self, unit: int, table: str, address: int, count: int) -> list[int]:
        client = self._client
        read = client.read_input_registers if table == "input" else client.read_holding_registers
        words = (await self._ask(lambda: read(address, count=count, device_id=unit))).registers
        if len(words) != count:
            raise RefusedError("a reply of the wrong length")
        return list(words)

    async def write(self, unit: int, address: int, words: Sequence[int], function: int) -> None:
        client = self._client
        if len(words) == 1 and function == 6:
            await self._ask(lambda: client.write_register(address, words[0], device_id=unit))
        else:
            await self._ask(lambda: client.write_registers(address, list(words), device_id=unit))

    async def _ask(self, request: Callable[[], Awaitable["ModbusPDU"]]) -> "ModbusPDU":
        from pymodbus.exceptions import ModbusException

        async with self._turn:
            try:
                reply = await request()
            except (ModbusException, OSError):
                was_connected = self._client.connected
                self.close()
                if was_connected:
                    raise SilentError("no reply; check the network, and its unit") from None
                raise UnreachableError(
                    "the connection was closed; the device may take only one client"
                ) from None
        if reply.isError():
            code = reply.exception_code
            raise RefusedError(_EXCEPTIONS.get(code, f"Modbus exception {code}"))
        return reply
