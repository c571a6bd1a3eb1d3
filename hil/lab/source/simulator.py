"""A programmable AC source, and its safe state."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from hil.core import interrupts
from hil.core.errors import BenchError, InputError, LinkError, SourceNotSafe, add_doubt
from hil.core.files.checksums import input_file
from hil.lab.source.dialect import BUNDLED, dialect_file, load_dialect
from hil.lab.source.driver import Driver
from hil.lab.source.levels import NO_LIMITS, Levels, Limits, load_limits
from hil.lab.source.link import Link, Silent
from hil.results.provenance import options

AGAIN_S = 0.2
STOP_FIRST_S = 1.0  # the prototype has so long to stop, since an abort may drop the output
BOTH = "A grid simulator needs both --source RESOURCE and --instrument NAME_OR_FILE."
IS_OFF = "The source's output was switched off, and it confirmed that."


class GridSimulator:
    """A programmable AC source on SCPI, for `run_on_device` and `validate_on_device`.

    It connects when it is first used. A `with` block only closes the connection.
    """

    def __init__(
        self,
        resource: str,
        *,
        instrument: str | os.PathLike[str],
        limits: str | os.PathLike[str] | None = None,
    ) -> None:
        """Read the files. Nothing is sent yet.

        Args:
            resource: Its VISA resource, such as "TCPIP::192.168.0.20::5025::SOCKET".
            instrument: Its dialect: "ametek", "chroma", "pacific" or a file.
            limits: The file of its [limits](grid-simulators.md#the-limits) and its safe state.
                Without one, it can only be switched off.
        """
        self._dialect, file = load_dialect(instrument), dialect_file(instrument)
        self._stated = None if limits is None else load_limits(limits)
        self._link = Link(resource, self._dialect)
        self._files = [input_file("instrument", file)]
        self._files += [] if limits is None else [input_file("limits", Path(limits))]
        self._options = options(
            source=self._link.resource,
            instrument=file.stem if file.parent == BUNDLED else file.absolute(),
            limits=limits and Path(limits).absolute(),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection. The source stays as it is."""
        self._link.close()

    @property
    def _limits(self) -> Limits:
        if self._stated is None:
            raise InputError(NO_LIMITS)
        return self._stated

    def _driver(self, gate: Callable[[], None] = lambda: None) -> Driver:
        return Driver(self._link, self._dialect, self._stated, gate)

    def _inspect(self) -> list[str]:
        """Refuse another instrument, or one that is in use. It only reads. Return any notes."""
        driver, notes = self._driver(), []
        if errors := driver.take_errors():
            notes.append(f"The source had errors from before: {'; '.join(errors[:3])}.")
        try:
            driver.expect_idle()
        except LinkError as error:
            error.add_note("End that first, or use `hil lab stop` with --source. Nothing was set.")
            raise
        if not self._dialect.tested:
            notes.append(f"The dialect for {self._dialect.name} is untested on real instruments.")
        return notes

    def make_safe(self) -> str:
        """End any sequence and go to the safe state, whatever signals come. Return a sentence.

        Stop the prototype first. It raises LinkError if the safe state is not confirmed.
        """
        return self._make_safe(trusted=True)

    def _make_safe(self, trusted: bool) -> str:
        """An output that is off is always safe, and is never switched on for safety's sake."""
        live, why = self._stated.safe_state if self._stated else None, ""
        with interrupts.held_back():
            try:
                if live and trusted and self._stay_at(live.levels):
                    return f"The source was left on at {live.levels.describe()}, and confirmed it."
            except LinkError as error:
                why = f" {error}"
            self._switch_off()
        return f"{IS_OFF} It could not be left on in its safe state.{why}" if live else IS_OFF

    def _stay_at(self, levels: Levels) -> bool:
        driver = self._driver()
        driver.abort()
        driver.take_errors()
        if not driver.is_on():
            return False
        driver.set_up()
        driver.set(levels)
        driver.expect_idle()
        driver.await_voltages(levels, self._limits.phase_voltage_max_v)
        driver.expect_on()
        return True

    def _switch_off(self) -> None:
        """Keep trying, through silence and lost links, until it is confirmed."""
        began, tries = time.perf_counter(), 0
        while True:
            try:
                return self._driver().switch_off()
            except LinkError as error:
                tries, taken_s = tries + 1, time.perf_counter() - began
                if tries > 1 and taken_s > self._dialect.patience_s:
                    raise SourceNotSafe(f"The bench tried for {taken_s:.0f} s. {error}") from None
                if isinstance(error, Silent):
                    self._link.close()
            time.sleep(AGAIN_S)


@contextmanager
def then_made_safe(
    resource: str | None, instrument: str | None, limits: Path | None, say: Callable[[str], None]
) -> Iterator[None]:
    """Stop a prototype in the block. A fault in one of the two does not spare the other."""

    def opened(limits: Path | None) -> GridSimulator:
        if not (resource and instrument):
            raise InputError(BOTH)
        return GridSimulator(resource, instrument=instrument, limits=limits)

    def abort() -> None:
        with suppress(BenchError), opened(None) as source:
            source._driver().abort()

    def make_safe() -> str:
        try:
            source, problem = opened(limits), ""
        except InputError as error:  # limits that cannot be read state no safe state but off
            source, problem = opened(None), f"{error} "
        with source:
            return problem + source.make_safe()

    ended: BaseException | None = None
    with interrupts.deferred():
        (timer := threading.Timer(STOP_FIRST_S, abort)).start()
        try:
            yield
        except BaseException as error:
            ended = error
        with interrupts.held_back():
            timer.cancel()
            timer.join()
            try:
                outcome = make_safe()
            except Exception as error:
                doubt = error if isinstance(error, SourceNotSafe) else SourceNotSafe(str(error))
                add_doubt(ended := ended or doubt, doubt)
            else:
                ended.add_note(outcome) if ended else say(outcome)
        if ended:
            raise ended
