"""Devices to talk to: ours, and plain pymodbus servers with other designs."""

import asyncio
import re
import struct
import threading
from contextlib import contextmanager

from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

import hil
from tests.support.scenarios import saved, steady
from tests.support.tools import HIL, ROOT, started
from tests.support.wire import Wire

MAP = ROOT / "examples/register_map.toml"
SET_POINTS = hil.load_scenario(ROOT / "examples/set_points.toml")
PATIENT = "timeout_s=30"


@contextmanager
def emulated(folder, scenario=None, modbus="tcp://:0", *options):
    """Yield the process of `hil device`. Its `url` is the server's, and its `scope` the page's."""
    path = saved(scenario or steady(), folder, "device")
    with started(*HIL, "device", path, "--modbus", modbus, *options) as process:
        if "--source" in options:
            process.resource = re.search(r"TCPIP\S+SOCKET", process.stdout.readline())[0]
        if "--dashboard" in options:
            process.scope = re.search(r"http\S+", process.stdout.readline())[0]
        process.url = re.search(r"SunSpec on (\S+),", process.stdout.readline())[1]
        yield process


@contextmanager
def over(kind, folder, **wire):
    """Yield our device's URL, over "tcp" or "rtu"."""
    if kind == "tcp":
        with emulated(folder) as device:
            yield device.url
    else:
        with Wire(**wire) as cable, emulated(folder, None, f"rtu://{cable.far}"):
            yield f"rtu://{cable.near}"


@contextmanager
def plain_server(device, port=None):
    """Run a pymodbus server in a thread, and yield its URL."""

    async def begin():
        server = (
            ModbusSerialServer(device, port=port)
            if port
            else ModbusTcpServer(device, address=("127.0.0.1", 0))
        )
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        server = asyncio.run_coroutine_threadsafe(begin(), loop).result()
        yield port or f"tcp://127.0.0.1:{server.transport.sockets[0].getsockname()[1]}"
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result()
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()


def registers(address, values):
    return SimData(address, values=list(values), datatype=DataType.REGISTERS)


def reversed_words(form, *values):
    """Little-endian bytes, as the made-up inverter has them."""
    data = struct.pack(f"<{form}", *values)
    return list(struct.unpack(f">{len(data) // 2}H", data))


class MadeUp:
    """The inverter of the example's map. Its power is its set point times `gain`."""

    def __init__(self):
        self.holding = dict.fromkeys([10, 11, 12, 20, 30, 31], 0)
        self.writes, self.gain, self.deaf_to = [], 1.0, set()
        bits = [SimData(0, values=False, datatype=DataType.BITS)]
        holding = [registers(10, [0] * 3), registers(20, [0]), registers(30, [0] * 2)]
        self.device = SimDevice(
            1, (bits, bits, holding, [registers(0, [0] * 8)]), action=self.access
        )

    @property
    def running(self):
        return self.holding[20] == 0x0100

    async def access(self, function, first, address, count, block, given):
        if given:
            self.writes.append((address, list(given)))
            self.holding |= {n: x for n, x in enumerate(given, address) if n not in self.deaf_to}
        elif function == 4:
            watts, var = struct.unpack(
                "<ih", struct.pack(">3H", *(self.holding[n] for n in (10, 11, 12)))
            )
            kilo, state = self.gain * self.running / 1000, 21 if self.running else 10
            block[:8] = [
                *reversed_words("ffHH", watts * kilo, var * kilo, 2080, state),
                0xDA77,
                0xFB41,
            ][:8]
        elif function == 3:
            for n, value in self.holding.items():
                block[n - first] = value
