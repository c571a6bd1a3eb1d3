"""Serving the emulated prototype over Modbus TCP or RTU."""

import asyncio
import os
import socket
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, AbstractContextManager, nullcontext
from typing import Any, NoReturn

from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from hil.core import interrupts
from hil.core.errors import BenchError, InputError, LinkError
from hil.lab.device.prototype import Prototype
from hil.lab.device.registers import FIRST, Registers
from hil.lab.device.source import Instrument, address_of, served, with_own_phases
from hil.lab.modbus.client import ModbusOptions, parse_modbus_url
from hil.lab.modbus.ports import open_port
from hil.lab.source.dialect import load_dialect
from hil.pages.scope.server import scope
from hil.scenarios.loading import ScenarioLike, as_scenario
from hil.simulation.controllers.attached import ControllerLike
from hil.simulation.links.addresses import Address
from hil.simulation.links.ports import cannot_use
from hil.simulation.timing import Realtime
from hil.studies.runs.live import Live
from hil.studies.runs.scope_source import PlantSource
from hil.studies.runs.watched import Watched

TICK_S = 0.02


def serve_device(
    scenario: ScenarioLike,
    modbus: str,
    *,
    plant: str = "full",
    controller: ControllerLike = "firmware",
    realtime: Realtime | None = None,
    dashboard: int | None = None,
    source: str | None = None,
    instrument: str | os.PathLike[str] = "ametek",
    say: Callable[[str], None] = print,
) -> NoReturn:
    """Run the scenario's inverter in real time behind a SunSpec server, until interrupted.

    Args:
        scenario: A `Scenario`, or the path of a scenario file.
        modbus: Where to listen, such as "tcp://:5020" or "rtu:///dev/ttyUSB0".
        plant: The plant: "full", "switched", "reduced", "reduced-inductive" or "reduced-resistive".
        controller: "firmware", "continuous", "arm", the URL of a link, or your own controller.
        realtime: How to pace the run to the clock.
        dashboard: The port on which to serve the scope. 0 takes a free one.
        source: Where an emulated grid simulator is to listen, such as
            "TCPIP::127.0.0.1::5025::SOCKET". By default there is none.
        instrument: The dialect that it speaks: "ametek", "chroma", "pacific" or a file.
        say: A function that is called with each message for the user.
    """
    address, options = parse_modbus_url(modbus)
    if options.direction != "auto":
        raise InputError(f"{modbus}: the emulated device has no direction control. Leave that out.")
    if plant not in ("full", "switched") or controller == "continuous":
        raise InputError(
            "A device must be able to start and stop: use the full or the switched plant."
        )
    scenario, dialect = as_scenario(scenario), load_dialect(instrument)
    if source_address := None if source is None else address_of(source):
        if scenario.grid.recording:
            raise InputError("The grid is a recording, so no simulator can drive it. Remove one.")
        scenario = with_own_phases(scenario)
    kind = Live if dashboard is None else Watched
    live = kind(scenario, plant=plant, controller=controller, realtime=realtime, endless=True)
    if address.port is None:
        open_port(address.name, options).close()
    else:
        _check_free(address)
    with interrupts.deferred(), live:
        prototype = Prototype(live, options.unit)
        shown: AbstractContextManager[None] = nullcontext()
        if dashboard is not None and isinstance(live, Watched):
            shown = scope(PlantSource(live, prototype.set), dashboard, say)
        beside = source_address and served(Instrument(dialect, live), source_address, say)
        with shown:
            asyncio.run(_serve(prototype, address, options, say, beside or nullcontext()))
    raise BenchError(" ".join(live.wait().reasons))


async def _serve(
    prototype: Prototype,
    address: Address,
    options: ModbusOptions,
    say: Callable[[str], None],
    beside: AbstractAsyncContextManager[None],
) -> None:
    registers, lost = Registers(prototype), False

    def note_connection(connected: bool) -> None:
        nonlocal lost
        if not connected:
            lost = True

    block = SimData(FIRST, values=registers.blank, datatype=DataType.REGISTERS)
    device = SimDevice(options.unit, block, action=registers.access)
    server: Any
    if address.port is None:
        # On a shared line, a request to another unit is not ours to answer.
        server = ModbusSerialServer(
            device,
            port=address.name,
            baudrate=options.baud,
            ignore_missing_devices=True,
            trace_connect=note_connection,
            **options.framing,
        )
    else:
        framer = FramerType.RTU if options.framer == "rtu" else FramerType.SOCKET
        server = ModbusTcpServer(device, address=(address.name, address.port), framer=framer)
    try:
        await server.serve_forever(background=True)
    except RuntimeError:
        raise cannot_use(address, OSError("it cannot be opened")) from None
    try:
        if address.port is not None:
            address = address._replace(port=server.transport.sockets[0].getsockname()[1])
        async with beside:
            say(f"Serving SunSpec on {address}, unit {options.unit}.")
            while prototype.live.running:
                if lost:
                    raise LinkError(f"{address}: the port failed. Check the cable.")
                interrupts.let_in()
                prototype.tick()
                await asyncio.sleep(TICK_S)
    finally:
        await server.shutdown()


def _check_free(address: Address) -> None:
    """pymodbus does not say why it cannot listen, and on Windows it shares a port that is taken."""
    family = socket.AF_INET6 if ":" in address.name else socket.AF_INET
    try:
        socket.create_server((address.name, address.port or 0), family=family).close()
    except (OSError, UnicodeError) as error:
        raise cannot_use(address, error) from None
