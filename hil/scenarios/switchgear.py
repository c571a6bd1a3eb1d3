"""A scenario's contactors and controlled breakers, and the rules for them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from controller.codes import Command, Switch
from controller.table import key_error, nearest
from hil.core.signals import MAIN, of_inverter
from hil.scenarios.events import Event
from hil.scenarios.fields import ScenarioFields
from hil.scenarios.site_signals import SOURCE
from hil.scenarios.units import Unit
from plant.layout import GRID, unit_name
from plant.network import contactor_of
from plant.probes import Probe
from plant.site import Link, Site, islands_of
from plant.site_settings import Commanded

# Whether each command wants the breaker closed.
BREAKER_COMMANDS = {Command.SYNCHRONISE: True, Command.ISLAND: False}
CONTACTORS = {
    Switch.PRECHARGE: "precharge contactor",
    Switch.DC: "DC contactor",
    Switch.AC: "AC contactor",
}
DECLARED_BY = {
    Switch.PRECHARGE: "Give it precharge_ohm in [dc]",
    Switch.DC: "Give it precharge_ohm in [dc]",
    Switch.AC: "Give it ac = true in [contactors]",
    Switch.BREAKER: 'Give a breaker or [grid] controlled_by = "{}"',
}


class Gear(NamedTuple):
    """A switch of an inverter. One that is a part of the netlist has its `number` in a `Network`,
    and its `sides`: first the one towards the inverter."""

    unit: int
    kind: Switch
    close_s: float
    open_s: float
    signal: str = ""  # of its position. One that the hardware lacks has none
    title: str = ""
    number: int | None = None
    sides: tuple[Probe, ...] = ()


def breaker_signals(scenario: ScenarioFields) -> dict[str, int]:
    """Return the signal of each breaker's position, with its number. A name of the site's wins."""
    names = [SOURCE, *(x.name for x in scenario.breakers)]
    return {f"{name}.closed": number for number, name in enumerate(names)}


def switchgear_of(scenario: ScenarioFields, units: Sequence[Unit], site: Site) -> tuple[Gear, ...]:
    contactors = (x for n, unit in enumerate(units) for x in _contactors(n, unit, site))
    return *contactors, *_breakers(scenario, site)


def _contactors(n: int, unit: Unit, site: Site) -> Iterator[Gear]:
    def contactor(kind: Switch) -> Gear:
        signal = of_inverter(unit.name, f"{kind.name}_closed".lower())
        title = CONTACTORS[kind] + f" of {unit.name}" * (unit.name != MAIN)
        return Gear(n, kind, unit.contactors.close_s, unit.contactors.open_s, signal, title)

    if unit.dc and unit.dc.precharge_ohm:
        yield from map(contactor, (Switch.PRECHARGE, Switch.DC))
    if unit.contactors.ac:
        bus, turns, _ = site.places[n]
        sides = Probe(f"{unit_name(n)}.e"), Probe(bus, scale=turns)
        yield contactor(Switch.AC)._replace(number=contactor_of(n), sides=sides)


def _breakers(scenario: ScenarioFields, site: Site) -> Iterator[Gear]:
    taken: dict[str, str] = {}
    breakers: tuple[Commanded, ...] = (scenario.grid, *scenario.breakers)
    for number, breaker in enumerate(breakers):
        if not (owner := breaker.controlled_by):
            continue
        name, ends = site.breakers[number - 1] if number else (SOURCE, (site.grid_bus, GRID))
        where = f"breakers[{number - 1}] ({name}): " if number else "grid."
        where, title = f"{where}controlled_by", f"breaker {name}" if number else "grid's breaker"
        if owner not in (names := scenario.unit_names):
            raise key_error(where, f"is {owner!r}, which is no inverter. {nearest(owner, names)}")
        if taken.setdefault(owner, title) != title:
            raise key_error(
                where,
                f"is {owner}, which commands the {taken[owner]} already. An inverter can command "
                "only one breaker: remove one of the two.",
            )
        unit = names.index(owner)
        sides = tuple(map(Probe, _nearer_first(site, number, ends, unit, where)))
        times = breaker.close_s, breaker.open_s
        yield Gear(unit, Switch.BREAKER, *times, f"{name}.closed", title, number, sides)


def _nearer_first(site: Site, number: int, ends: Link, unit: int, where: str) -> Link:
    """The inverter reaches the near end first, by any way that does not lead through it."""
    islands = islands_of(site, (False,) * (len(site.breakers) + 1))
    if number and islands[ends[0]] == islands[ends[1]]:
        raise key_error(
            where,
            f"is given, but lines or transformers join {ends[0]} and {ends[1]} whether it is open "
            "or not, so there is no island to synchronise. Remove the key, or that other path.",
        )
    others = [link for n, (_, link) in enumerate(site.breakers, 1) if n != number]
    joined = [(islands[x], islands[y]) for x, y in others]
    reached = [islands[site.places[unit].bus]]
    for island in reached:  # it grows meanwhile
        for near, far in (ends, ends[::-1]):
            if islands.get(near) == island:
                return near, far
        beyond = (y if x == island else x for x, y in joined if island in (x, y))
        reached += [x for x in beyond if x not in reached]
    raise key_error(where, "names an inverter that has no path to this breaker. Name another.")


def wants_closed(event: Event) -> bool | None:
    """Return the position that its command asks of the inverter's breaker, if it asks for one."""
    return BREAKER_COMMANDS.get(Command[event.command.upper()]) if event.command else None


def check_switch_event(
    scenario: ScenarioFields, switchgear: Sequence[Gear], event: Event, where: str
) -> None:
    name = event.inverter or MAIN
    own = {x.kind for x in switchgear if x.unit == scenario.unit_number(name)}
    for key, kind in (
        ("switch", event.switch and Switch[event.switch.upper()]),
        ("command", wants_closed(event) is not None and Switch.BREAKER),
    ):
        if kind and kind not in own:
            raise key_error(
                f"{where}.{key}",
                f'is "{getattr(event, key)}", but the inverter {name} has no '
                f"{CONTACTORS.get(kind, 'breaker')}. {DECLARED_BY[kind].format(name)}.",
            )
