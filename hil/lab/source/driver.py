"""A grid simulator's settings. Each is within the limits, and each is read back."""

import math
import re
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from decimal import Decimal
from itertools import pairwise

from hil.core.errors import LinkError
from hil.lab.source.dialect import Command, Dialect, Fields, fields_of
from hil.lab.source.levels import Levels, Limits
from hil.lab.source.link import Link, Silent
from hil.lab.source.program import Program, step_fields

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,3})?")
NO_ERROR = re.compile(r"\+?0+\s*(,|$)|\"?no error", re.IGNORECASE)
SWITCHES = {"on": "1", "off": "0"}
MOST_ERRORS = 50
METER_ERROR = 0.02  # of the nominal voltage, by which its meter may differ from its setting
DEAD_V = 15.0
SETTLING_S, AGAIN_S = 3.0, 0.1


def _tokens(text: str) -> list[str]:
    return [SWITCHES.get(x, x) for x in re.findall(r"[^\s,\"']+", text.lower())]


def _same(sent: str, shown: str) -> bool:
    """A number is right to the last digit that was sent. A word may be in its other SCPI form."""
    if NUMBER.fullmatch(sent) and NUMBER.fullmatch(shown):
        digit = 10.0 ** int(Decimal(sent).as_tuple().exponent)
        return math.isclose(float(sent), float(shown), rel_tol=1e-6, abs_tol=0.51 * digit)
    short, long = sorted((sent, shown), key=len)
    return short == long or (len(short) >= 3 and short.isalpha() and long.startswith(short))


def reads_back(argument: str, answer: str) -> bool:
    """A list may be padded with zeros. Pairs of a key and a value may stand among others."""
    sent, shown = _tokens(argument), _tokens(answer)
    if len(sent) > 1 and not NUMBER.fullmatch(sent[0]) and NUMBER.fullmatch(sent[1]):
        after = dict(pairwise(shown))
        pairs = zip(sent[::2], sent[1::2], strict=False)
        return all(_same(value, after.get(key, "")) for key, value in pairs)
    padding = shown[len(sent) :]
    padded = all(NUMBER.fullmatch(x) and not float(x) for x in padding)
    return len(shown) >= len(sent) and all(map(_same, sent, shown)) and padded


class Driver:
    """Whatever goes wrong raises LinkError. `gate` may raise, to keep a command from going out."""

    def __init__(
        self,
        link: Link,
        dialect: Dialect,
        limits: Limits | None,
        gate: Callable[[], None] = lambda: None,
    ) -> None:
        self._link, self._dialect, self._limits, self._gate = link, dialect, limits, gate

    def _ask(self, *lines: object) -> str:
        self._gate()
        return self._link.ask(*map(str, lines))

    def _fault(self, sentence: str) -> LinkError:
        return LinkError(f"{self._link.resource} {sentence}.")

    def _send(self, command: Command) -> None:
        if not NO_ERROR.match(answer := self._ask(command, self._dialect.errors)):
            raise self._fault(f"met {str(command)[:60]!r} with the error {answer!r:.200}")

    def _is_selector(self, command: Command) -> bool:
        return command.header == self._dialect.selector

    def _difference(self, commands: Iterable[Command]) -> str:
        for command in (x for x in commands if x.setting):
            selection = [command] if self._is_selector(command) else []
            if not reads_back(
                command.argument, answer := self._ask(*selection, f"{command.header}?")
            ):
                return f"shows {answer!r:.200} in place of {str(command)!r:.200}"
        return ""

    def _verify(self, commands: Iterable[Command]) -> None:
        if difference := self._difference(commands):
            raise self._fault(difference)

    def _apply(self, commands: list[Command]) -> None:
        """They are read back only when all are sent, for one may undo another."""
        for command in commands:
            self._send(command)
        self._verify(commands)

    def _commands(
        self, lines: Iterable[str], fields: Fields | None = None, steps: Iterable[Fields] = ()
    ) -> list[Command]:
        fields = {**(self._limits.fields if self._limits else {}), **(fields or {})}
        listed = [{**fields, **step} for step in steps]
        return [Command.of(line).filled(fields, listed) for line in lines]

    def _within_limits(self, levels: Levels) -> dict[str, str]:
        """Every level that is sent has come through here."""
        beyond = self._limits.beyond(levels) if self._limits else "a level, with no limits stated"
        if beyond:
            raise self._fault(f"was not sent {beyond}")
        return fields_of(levels)

    def take_errors(self) -> list[str]:
        """Empty the queue of errors."""
        errors = []
        while not NO_ERROR.match(answer := self._ask(self._dialect.errors)):
            errors.append(answer[:200])
            if len(errors) == MOST_ERRORS:
                raise self._fault(f"does not cease to report errors, such as {errors[-1]!r}")
        return errors

    def expect_no_error(self) -> None:
        if not NO_ERROR.match(answer := self._ask(self._dialect.errors)):
            raise self._fault(f"reports the error {answer!r:.200}")

    def set_up(self) -> None:
        """Only what differs is sent, for an instrument may refuse it while its output is on."""
        commands = self._commands(self._dialect.setup)
        for command in commands:
            if not command.setting or self._difference([command]):
                self._send(command)
        self._verify(commands)

    def set(self, levels: Levels) -> None:
        self._apply(self._commands(self._dialect.levels, self._within_limits(levels)))

    def expect(self, levels: Levels) -> None:
        self._verify(self._commands(self._dialect.levels, fields_of(levels)))

    def is_on(self) -> bool:
        return not self._difference(self._commands(self._dialect.on))

    def expect_on(self) -> None:
        if difference := self._difference(self._commands(self._dialect.on)):
            raise self._fault(f"{difference}, so its output has gone off")

    def switch_on(self) -> None:
        self._apply(self._commands(self._dialect.on))

    def switch_off(self) -> None:
        """The commands go out whatever it answers, and whatever errors it has."""
        commands = self._commands(self._dialect.off)
        self.abort()
        for command in commands:
            with suppress(Silent):
                self._link.write(str(command))
        self._link.distrust()
        self._verify(commands)
        self.expect_idle()
        for phase in (1, 2, 3) if self._dialect.measure else ():
            if not (volts := self.measure(phase)) < DEAD_V:
                raise self._fault(f"is switched off, but measures {volts:g} V on phase {phase}")

    def measure(self, phase: int) -> float:
        answer = self._ask(*self._commands(self._dialect.measure, {"phase": str(phase)}))
        if not NUMBER.fullmatch(answer.lower()):
            raise self._fault(f"gives {answer!r:.100} for its voltage")
        return abs(float(answer))

    def mismatch(self, levels: Levels, phase: int, nominal_v: float) -> LinkError | None:
        """Hold its own meter against what it is to give."""
        wanted = levels.voltages[phase - 1]
        volts = self.measure(phase) if self._dialect.measure else wanted
        if abs(volts - wanted) <= METER_ERROR * nominal_v:
            return None
        return self._fault(
            f"measures {volts:g} V on phase {phase}, in place of {wanted:g} V. Check its range, "
            "its transformer and its current limit"
        )

    def await_voltages(self, levels: Levels, nominal_v: float) -> None:
        deadline = time.perf_counter() + SETTLING_S
        for phase in (1, 2, 3):
            while error := self.mismatch(levels, phase, nominal_v):
                if time.perf_counter() > deadline:
                    raise error
                time.sleep(AGAIN_S)

    def load(self, program: Program) -> None:
        sequence = self._dialect.sequence
        assert sequence
        first, steps = self._within_limits(program.first), step_fields(program, sequence)
        for step, fields in zip(program.steps, steps, strict=True):
            self._within_limits(step.start)
            fields |= self._within_limits(step.end)
        self._apply(self._commands(sequence.load, first, steps))
        for fields in steps:
            self._apply(self._commands(sequence.each_step, fields))
        self._apply(self._commands(sequence.arm, first))

    def start(self, patience_s: float) -> float:
        """Return by when it had begun to play, on the monotonic clock."""
        sequence, deadline = self._dialect.sequence, time.perf_counter() + patience_s
        assert sequence
        start = Command.of(sequence.start)
        if not sequence.state:
            self._gate()
            self._link.write(str(start))
            return time.perf_counter() + sequence.start_within_s
        answer = self._ask(start, sequence.state)
        while answer.lower() not in sequence.playing and time.perf_counter() < deadline:
            answer = self._ask(sequence.state)
        begun = time.perf_counter()
        self.expect_no_error()
        if answer.lower() not in sequence.playing:
            raise self._fault(f"did not begin its sequence, and is {answer!r:.100}")
        return begun

    def abort(self) -> None:
        for line in self._dialect.sequence.abort if self._dialect.sequence else ():
            with suppress(Silent):
                self._link.write(str(Command.of(line)))

    def expect_playing(self) -> None:
        self._expect_state("playing", "has ended its sequence too soon")

    def expect_idle(self) -> None:
        self._expect_state("idle", "is playing a sequence, or waits to")

    def _expect_state(self, key: str, otherwise: str) -> None:
        sequence = self._dialect.sequence
        if sequence and sequence.state:
            answer = self._ask(sequence.state)
            if answer.lower() not in getattr(sequence, key):
                raise self._fault(f"{otherwise}: its state is {answer!r:.100}")
