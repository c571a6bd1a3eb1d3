"""An emulated grid simulator. It speaks any dialect, and drives the plant's source.

It is made from the dialect's own file, so it shows whether a procedure fits that dialect. It cannot
show whether a real instrument speaks it.
"""

import asyncio
import math
import re
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from hil.core.errors import BenchError, InputError
from hil.core.version import __version__
from hil.lab.source.dialect import FIELD, FOR_EACH_STEP, RAMPING, Command, Dialect, fields_of
from hil.lab.source.levels import Levels
from hil.lab.source.link import as_resource
from hil.lab.source.program import Step
from hil.scenarios.events import Event
from hil.scenarios.scenario import Scenario
from hil.simulation.links.addresses import Address
from hil.simulation.links.ports import cannot_use
from hil.studies.runs.live import Live

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?"
UNDEFINED, ILLEGAL = '-113,"Undefined header"', '-224,"Illegal parameter value"'
OUT_OF_RANGE, CONFLICT = '-222,"Data out of range"', '-221,"Settings conflict"'
MOST_ERRORS, MOST_VOLTAGE, LONGEST_LINE = 20, 2.0, 2**20
Values = dict[str, float]


class Refusal(Exception):
    """Its text goes into the queue of errors."""


class Known(NamedTuple):
    """A line of the dialect, under its `key` there, and for the phase that was `selected` then."""

    key: str
    selected: str | None
    command: Command

    def values(self, argument: str) -> list[Values] | None:
        """Return the fields in an argument, for each step if it is a list. None: it is another."""
        each, dots, rest = self.command.argument.lower().partition(FOR_EACH_STEP)
        parts = [
            re.escape(x) if n % 2 == 0 else f"({NUMBER})" for n, x in enumerate(FIELD.split(each))
        ]
        one, names = "".join(parts), FIELD.findall(each)
        if not re.fullmatch(f"{one}(?:,{one})*{re.escape(rest)}" if dots else one, argument):
            return None
        matches = re.finditer(one, argument.removesuffix(rest)) if names else ()
        return [dict(zip(names, map(float, x.groups()), strict=True)) for x in matches]


def with_own_phases(scenario: Scenario) -> Scenario:
    """The plant follows each phase of its source only in a run that is unbalanced at some time."""
    return scenario.changed(initial={"grid_voltage_a": scenario.initial.grid_voltage_a + 1e-12})


class Instrument:
    """Its output is on at first. While that is off, the plant's source gives 0 V."""

    def __init__(self, dialect: Dialect, live: Live) -> None:
        self._dialect, self._live, scenario = dialect, live, live.scenario
        self._nominal_v = scenario.voltages[scenario.grid_bus] / math.sqrt(3)
        self._rated_hz, initial = scenario.ratings.frequency_hz, scenario.initial
        self._known = list(_known_lines(dialect))
        self._selected, self._errors = "1", list[str]()
        self._on, self._steps, self._number = True, list[Values](), 1
        self._playing: tuple[float, list[Step]] | None = None  # since when
        hz = initial.grid_frequency_hz or self._rated_hz
        self._levels = Levels.balanced(hz, initial.grid_voltage * self._nominal_v)
        fields = fields_of(self._levels) | {"current_max": "0.0", "voltage_max": "0.0"}
        self._answers = {
            (x.selected, x.command.header): x.command.filled(fields).argument
            for x in self._known
            if x.key in ("setup", "levels", "on")
        }

    def hear(self, line: str) -> str | None:
        """Return the answer, if the line asks for one."""
        sequence, answers = self._dialect.sequence, []
        if sequence and not sequence.state:
            self._abort()
        for text in filter(str.strip, line.lower().split(";")):
            try:
                answers.append(self._obey(_plain(Command.of(text.strip()))))
            except Refusal as refusal:
                self._errors = [*self._errors, str(refusal)][:MOST_ERRORS]
        return ";".join(x for x in answers if x is not None) or None

    def _obey(self, given: Command) -> str | None:
        dialect, header = self._dialect, given.header
        if header == "*idn?":
            return f"dvoc-hil emulation of {dialect.identity[0]},{dialect.name},0,{__version__}"
        if header == _header(dialect.errors):
            return self._errors.pop(0) if self._errors else '0,"No error"'
        if dialect.selector and header.removesuffix("?") == _header(dialect.selector):
            return self._select(given)
        if (sequence := dialect.sequence) and sequence.state and header == _header(sequence.state):
            return (sequence.playing if self._step_now() else sequence.idle)[0].upper()
        for phase in "123" if dialect.measure else "":
            meter = dialect.measure[-1].replace("{phase}", phase)
            if header == _header(meter) and (
                meter != dialect.measure[-1] or phase == self._selected
            ):
                return f"{self._output().voltages[int(phase) - 1]:.2f}"
        lines = [
            x
            for x in self._known
            if x.command.header == header.removesuffix("?") and x.selected in (None, self._selected)
        ]
        if not lines:
            raise Refusal(UNDEFINED)
        place = lines[0].selected, lines[0].command.header
        if header.endswith("?"):
            return self._answers.get(place, "0").upper()
        for line in lines:
            if (values := line.values(given.argument)) is not None:
                self._take(line, values)
                self._answers[place] = given.argument
                return None
        raise Refusal(ILLEGAL)

    def _select(self, given: Command) -> str | None:
        if given.header.endswith("?"):
            return self._selected
        if given.argument not in ("1", "2", "3"):
            raise Refusal(OUT_OF_RANGE)
        self._selected = given.argument
        return None

    def _take(self, line: Known, values: list[Values]) -> None:
        for name, x in (item for step in values for item in step.items()):
            most = (
                MOST_VOLTAGE * self._nominal_v
                if re.fullmatch(r"voltage_\d(_start)?", name)
                else 1e12
            )
            low, high = (-360.0 * name.startswith(("angle", "lag")), most)
            if name in ("frequency", "frequency_start"):
                low, high = self._rated_hz / 2, 2 * self._rated_hz
            if not low <= x <= high:
                raise Refusal(OUT_OF_RANGE)
        if line.key == "start":
            self._start()
        elif line.key == "abort":
            self._abort()
        elif line.key in ("levels", "on", "off"):
            self._levels = _changed(self._levels, values[0] if values else {}, self._dialect.levels)
            self._on = {"on": True, "off": False}.get(line.key, self._on)
            self._hold()
        elif line.key == "each_step" and values:
            self._number = max(round(values[0].get("number", self._number)), 1)
            self._note_steps({self._number - 1: values[0]}, self._number)
        elif FOR_EACH_STEP in line.command.argument and values:
            self._note_steps(dict(enumerate(values)), len(values))

    def _note_steps(self, given: dict[int, Values], count: int) -> None:
        assert self._dialect.sequence
        if count > self._dialect.sequence.max_steps:
            raise Refusal(OUT_OF_RANGE)
        steps = [*self._steps, *[Values()] * count][:count]
        self._steps = [step | given.get(n, {}) for n, step in enumerate(steps)]

    def _start(self) -> None:
        sequence, steps, time_s, before = self._dialect.sequence, [], 0.0, self._levels
        assert sequence
        for values in self._steps:
            dwell_s = values.get("dwell_s", values.get("dwell_ms", 0) / 1000)
            start = end = _changed(before, values, sequence.step_lines)
            starts = {}
            for name in set(RAMPING) & values.keys():
                slew, change = (
                    values.get(f"{name}_slew", math.inf),
                    values[name] - getattr(before, name),
                )
                ramps = sequence.always_ramps or abs(change) > slew * sequence.shortest_s / 2
                starts[name] = values.get(f"{name}_start", getattr(before if ramps else end, name))
            start = _changed(start, starts, sequence.step_lines)
            steps.append(Step(time_s, time_s + dwell_s, start, end))
            time_s, before = time_s + dwell_s, end
        if not self._on or not time_s:
            raise Refusal(CONFLICT)
        self._playing = time.perf_counter(), steps
        self._drive([*steps, Step(time_s, time_s, self._levels, self._levels)])

    def _step_now(self) -> tuple[Step, float] | None:
        """Return the step that plays, and which share of it is over."""
        began, steps = self._playing or (0, [])
        time_s = time.perf_counter() - began
        shares = ((x, (time_s - x.from_s) / (x.to_s - x.from_s)) for x in steps if x.to_s > time_s)
        return next(shares, None)

    def _output(self) -> Levels:
        if now := self._step_now():
            step, share = now
            return Levels(
                *(np.array(step.start) + share * np.subtract(step.end, step.start)).tolist()
            )
        return self._levels if self._on else Levels(self._levels.frequency, 0, 0, 0)

    def _abort(self) -> None:
        if self._playing:
            self._hold()

    def _hold(self) -> None:
        self._playing = None
        self._drive([Step(0, 0, *[self._output()] * 2)])

    def _drive(self, steps: list[Step]) -> None:
        balanced = all(len(set(x.voltages)) == 1 for step in steps for x in (step.start, step.end))
        events = []
        for step in steps:
            events.append(Event(time_s=step.from_s, **self._inputs(step.start, balanced)))
            if step.ramps:
                keys = self._inputs(step.end, balanced)
                moving = {key: x for key, x in keys.items() if "angle" not in key}
                events.append(Event(time_s=step.from_s, ramp_s=step.to_s - step.from_s, **moving))
        self._live._play(events)

    def _inputs(self, levels: Levels, balanced: bool) -> dict[str, Any]:
        sizes = [x / self._nominal_v for x in levels.voltages]
        return {
            "grid_frequency_hz": levels.frequency,
            "grid_voltage": sizes[0] if balanced else 1.0,
            **{
                f"grid_voltage_{n}": 1.0 if balanced else x
                for n, x in zip("abc", sizes, strict=True)
            },
            "grid_angle_deg": self._live.scenario.initial.grid_angle_deg
            + math.remainder(levels.angle_1, 360),
            "grid_angle_b_deg": levels.angle_2 - 240,
            "grid_angle_c_deg": levels.angle_3 - 120,
        }


def _plain(command: Command) -> Command:
    return command._replace(header=command.header.lower().lstrip(":"))


def _header(line: str) -> str:
    return _plain(Command.of(line)).header


def _known_lines(dialect: Dialect) -> Iterator[Known]:
    lists = {key: getattr(dialect, key) for key in ("setup", "levels", "on", "off")}
    if sequence := dialect.sequence:
        lists |= {key: getattr(sequence, key) for key in ("load", "each_step", "arm", "abort")}
        lists["start"] = [sequence.start]
    for key, lines in lists.items():
        selected = None
        for command in map(Command.of, lines):
            if command.header == dialect.selector:
                selected = command.argument
            else:
                yield Known(key, selected, _plain(command))


def _changed(levels: Levels, values: Values, lines: tuple[str, ...] | list[str]) -> Levels:
    """Where the `lines` set no other voltage, `voltage_1` is that of all the phases."""
    values = values | {
        f"angle_{n}": -values[f"lag_{n}"] % 360 for n in "23" if f"lag_{n}" in values
    }
    if "voltage_1" in values and not any("{voltage_2}" in line for line in lines):
        values |= dict.fromkeys(("voltage_2", "voltage_3"), values["voltage_1"])
    return levels._replace(**{name: x for name, x in values.items() if name in Levels._fields})


def address_of(resource: str) -> Address:
    socket = re.fullmatch(r"TCPIP\d*::([\w.-]+)::(\d{1,5})::SOCKET", as_resource(resource), re.I)
    if not socket or int(socket[2]) > 65535:
        raise InputError(
            f"--source {resource}: the emulated source listens on a socket, such as "
            "TCPIP::127.0.0.1::5025::SOCKET."
        )
    return Address("tcp", socket[1], int(socket[2]))


@asynccontextmanager
async def served(
    instrument: Instrument, address: Address, say: Callable[[str], None]
) -> AsyncIterator[None]:
    async def attend(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(ConnectionError, ValueError, BenchError, asyncio.CancelledError):
            while line := await reader.readline():
                if answer := instrument.hear(line.decode("latin-1")):
                    writer.write(f"{answer}\n".encode(errors="replace"))
                    await writer.drain()
        writer.close()

    try:
        server = await asyncio.start_server(attend, address.name, address.port, limit=LONGEST_LINE)
    except OSError as error:
        raise cannot_use(address, error) from None
    try:
        port = server.sockets[0].getsockname()[1]
        say(f"Emulating the grid simulator on TCPIP::{address.name}::{port}::SOCKET.")
        yield
    finally:
        server.close()
