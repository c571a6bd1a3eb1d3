"""A scenario: inverters, their grid, what happens to them, and what must hold."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from inspect import getmembers_static
from typing import Annotated, Any, Self

from pydantic import PrivateAttr, create_model, model_validator
from pydantic_core import PydanticCustomError

from controller.si import conversion_postponed, conversions, given_values
from controller.table import Table
from hil.core.errors import InputError
from hil.core.files.tables import merged, relative_to, validated
from hil.core.phasor_signals import PhasorSignal
from hil.scenarios.consistency import check_conditions, check_setup
from hil.scenarios.events import Event
from hil.scenarios.fields import CONDITIONS, ScenarioFields
from hil.scenarios.model import Model, compile_scenario
from hil.scenarios.origin import Origin
from hil.scenarios.site_fields import (
    INNER_KEYS,
    NAMED_LISTS,
    OTHER_KEYS,
    network_file,
    site_keys,
    with_site,
)
from hil.scenarios.units import Unit
from plant.layout import Layout

NO_ORIGIN = Origin()

# Only those that change are given, so the others need no defaults to be built.
_FIELDS: dict[str, Any] = {
    key: (Annotated[x.annotation, *x.metadata] if x.metadata else x.annotation, None)
    for key, x in ScenarioFields.model_fields.items()
    if key in CONDITIONS
}
_Conditions = create_model("Conditions", __base__=Table, **_FIELDS)
_SiteFile = create_model(
    "SiteFile",
    __base__=Table,
    **{
        key: (x.annotation, x) if key in (*NAMED_LISTS, *OTHER_KEYS, *INNER_KEYS) else (Any, None)
        for key, x in ScenarioFields.model_fields.items()
    },  # type: ignore[call-overload]
)


class Scenario(ScenarioFields):
    """The content of a scenario file. Tables may be given as dicts, and lists of them as lists."""

    _origin: Origin = PrivateAttr(default_factory=lambda: NO_ORIGIN)

    @cached_property
    def compiled(self) -> Model:
        """All that follows from the keys."""
        return compile_scenario(self)

    @property
    def units(self) -> tuple[Unit, ...]:
        """Every inverter, the main one first, with all its settings filled in."""
        return self.compiled.units

    @property
    def network_events(self) -> Mapping[int, Event]:
        """The events that change the line, the load or the breaker, or are faults, by number."""
        return self.compiled.network_events

    @property
    def layout(self) -> Layout:
        """The parts of the circuit that the plant must have."""
        return self.compiled.layout

    @property
    def distorted(self) -> bool:
        """Whether the source is ever anything but a balanced sine."""
        return self.compiled.distorted

    @property
    def columns(self) -> tuple[str, ...]:
        """The signals of a run. The bus and the source are there when they are of interest."""
        return self.compiled.columns

    @property
    def named_signals(self) -> tuple[str, ...]:
        """Those that `signals`, a check or a capture names."""
        return self.compiled.setup.named_signals

    @property
    def phasor_columns(self) -> Mapping[str, PhasorSignal]:
        """The one-cycle signals among the named ones."""
        return self.compiled.setup.phasor_columns

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """The copy is compiled anew, because its keys may differ."""
        copy = super().model_copy(update=update, deep=deep)
        for name in _WORKED_OUT:
            vars(copy).pop(name, None)
        return copy

    def changed(self, **changes: Any) -> Self:
        """Return a copy with some keys changed, such as `changed(controller={"k_b": 0})`.

        Args:
            changes: The new [keys](keys.md), in their own units. A table keeps its other keys.
        """
        if changes and changes.keys() <= CONDITIONS:
            return self._under_other_conditions(changes)
        copy = validated(type(self), merged(given_values(self), changes), self.name)
        copy._origin = self._origin
        return copy

    def _under_other_conditions(self, changes: dict[str, Any]) -> Self:
        """The copy shares the compiled set-up, so only its conditions need to be checked."""
        before = {key: getattr(self, key) for key in changes}
        after = validated(_Conditions, merged(before, changes), self.name)
        update = {key: getattr(after, key) for key in changes}
        try:
            update |= conversions(after, self.ratings, others=self.network_ratings())
            if "events" in update:
                update["events"] = self._events_in_per_unit(update["events"])
            copy = super().model_copy(update=update)
            vars(copy)["compiled"] = model = compile_scenario(copy, self.compiled.setup)
            check_conditions(copy, model)
        except PydanticCustomError as error:
            raise InputError(f"{self.name}: {error.message()}") from None
        return copy

    def with_later_events(self, events: Iterable[Event]) -> Self:
        """Return a copy with more events. Of two changes at one sample, the later stays.

        Args:
            events: The events to add.
        """
        kept, taken = [], set[object]()
        for event in reversed([*self.events, *events]):
            places = {x: (self.sample_at(event.time_s), event.target_of(x)) for x in event.changes}
            lost = [key for key, place in places.items() if place in taken]
            taken |= set() if event.ramp_s else set(places.values())
            if len(lost) < len(event.changes):
                kept.append(event.without(lost))
        return self.model_copy(update={"events": tuple(reversed(kept))})

    @model_validator(mode="before")
    @classmethod
    def _takes_its_network(cls, data: Any) -> Any:
        """The file's keys become the scenario's own, so what is stored needs no other file."""
        keys = {str(x).strip().lower(): x for x in data} if isinstance(data, dict) else {}
        if "network" not in keys or len(keys) < len(data) or data[keys["network"]] is None:
            return data
        own = {key: data[typed] for key, typed in keys.items()}
        path = network_file(own.pop("network"))
        with relative_to(path.parent), conversion_postponed():
            site = validated(_SiteFile, site_keys(path), str(path))
        return with_site(own, given_values(site))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_setup(self, self.compiled)
        check_conditions(self, self.compiled)
        return self


_WORKED_OUT = [name for name, x in getmembers_static(Scenario) if type(x) is cached_property]
