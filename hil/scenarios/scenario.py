"""A scenario: inverters, their grid, what happens to them, and what must hold."""

from collections.abc import Iterable
from typing import Any, Self

from pydantic import PrivateAttr, model_validator

from controller.si import given_values
from hil.core.files.tables import merged, validated
from hil.core.signals import MAIN
from hil.scenarios.consistency import refuse_contradictions
from hil.scenarios.events import Event
from hil.scenarios.fields import ScenarioFields
from hil.scenarios.origin import Origin

NO_ORIGIN = Origin()


class Scenario(ScenarioFields):
    """The content of a scenario file. Tables may be given as dicts, and lists of them as lists."""

    _origin: Origin = PrivateAttr(default_factory=lambda: NO_ORIGIN)

    def changed(self, **changes: Any) -> Self:
        """Return a copy with some keys changed, such as `changed(controller={"k_b": 0})`.

        Args:
            changes: The new [keys](keys.md), in their own units. A table keeps its other keys.
        """
        copy = validated(type(self), merged(given_values(self), changes), self.name)
        copy.__pydantic_private__ = {**(self.__pydantic_private__ or {})}  # its origin
        return copy

    def with_later_events(self, events: Iterable[Event]) -> Self:
        """Return a copy with more events. Of two changes at one sample, the later stays.

        Args:
            events: The events to add.
        """
        kept, taken = [], set()
        for event in reversed([*self.events, *events]):
            place = (self.sample_at(event.time_s), event.inverter or MAIN, event.sensor)
            lost = [key for key in event.changes if (*place, key) in taken]
            taken |= {(*place, key) for key in event.changes if not event.ramp_s}
            if len(lost) < len(event.changes):
                kept.append(event.without(lost))
        return self.model_copy(update={"events": tuple(reversed(kept))})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        refuse_contradictions(self)
        return self
