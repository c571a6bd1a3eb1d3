"""All that the topologies of one run share, and the netlist of each."""

from collections.abc import Sequence
from typing import NamedTuple

from plant.elements.breaker import Breaker
from plant.elements.fault import Fault
from plant.elements.filter import Filter, Parts
from plant.elements.load import Load
from plant.elements.source import Source
from plant.netlist import PHASES, Element, Netlist, Nodes, phases_of
from plant.network import Network, contactor_of
from plant.site import Site, one_bus

# No name that a user gives has brackets.
LINE, LOAD, BREAKER, GRID = "[line]", "[load]", "[breaker]", "[grid]"


def unit_name(unit: int) -> str:
    return f"[unit{unit}]"


class Layout(NamedTuple):
    """The states are those that any topology needs: see `Coordinates`.

    The currents are most free in the `widest` topology, and the capacitors' voltages in the
    `loosest`. With `means`, the circuit also integrates some vectors over each sample.
    """

    filters: tuple[Parts, ...]
    shares: tuple[float, ...]  # each rating, over that of the first inverter
    site: Site
    widest: Network
    loosest: Network
    source_zero: bool = False  # whether the source has a zero sequence
    means: bool = False
    zero_sequence: bool = True  # whether anything can drive one. If not, it has no states
    reduced: tuple[int, ...] = ()  # the inverters whose `e` is their bridge's own voltage

    @property
    def is_large(self) -> bool:
        return 2 * len(self.filters) + len(self.site.elements) > 12

    def breaker(self, number: int) -> tuple[str, Nodes, Nodes]:
        """Return its name, and the nodes on its two sides."""
        site = self.site
        name, ends = site.breakers[number - 1] if number else (BREAKER, (GRID, site.grid_bus))
        return name, phases_of(ends[0]), phases_of(ends[1])

    def netlist(self, network: Network) -> Netlist:
        """Every topology has the same conductors in the same order, but for the faults' last."""
        elements: list[Element] = [
            Filter(
                unit_name(n),
                phases_of(bus),
                parts,
                share,
                turns,
                bool(network.blocked >> n & 1),
                network.poles(contactor_of(n)),
            )
            for n, (parts, share, (bus, turns, _)) in enumerate(
                zip(self.filters, self.shares, self.site.places, strict=True)
            )
        ]
        elements.append(Source(LINE, phases_of(GRID), network.line))
        elements += [Breaker(*self.breaker(n), x) for n, x in enumerate(network.breakers)]
        if self.widest.load:
            elements.append(Load(LOAD, phases_of(self.site.places[0].bus), network.load))
        site = self.site
        own = site.elements_with(dict(network.demands)) if network.demands else site.elements
        return Netlist(*elements, *own, *network.faults)


def layout_for(
    filters: tuple[Parts, ...],
    networks: Sequence[Network],
    shares: tuple[float, ...] = (1.0,),
    site: Site | None = None,
    source_zero: bool = False,
    worked: Sequence[int] = (),
) -> Layout:
    """Return the layout of a run that goes through these networks. Their values play no part.

    The `worked` switches may be open or closed at any time.
    """
    site = site or one_bus(len(filters))
    networks = [*networks, *(networks[0].with_poles(n, x) for n in worked for x in ("", PHASES))]
    zero = source_zero or site.drives_a_zero_sequence or bool(worked)
    zero = zero or any(x.faults or x.breakers != networks[0].breakers for x in networks)
    if len(networks) == 1 and not networks[0].load and not networks[0].faults:
        breakers, inductive = networks[0].breakers, networks[0].line.imag > 0
        widest, loosest = Network(1 + inductive * 1j, 0j, breakers), Network(1, 0j, breakers)
        return Layout(filters, shares, site, widest, loosest, source_zero, zero_sequence=zero)
    line = 1 + 1j * any(x.line.imag for x in networks)
    loads = [x.load for x in networks if x.load]
    each = list(zip(*(x.breakers for x in networks), strict=True))
    shorts = {(x.bus, x.grounded) for network in networks for x in network.faults}
    widest = Network(
        line,
        1 + 1j * any(x.imag > 0 for x in loads) if loads else 0j,
        tuple(PHASES * any(states) for states in each),
        tuple(
            Fault(f"[{x} {to_ground}]", x, PHASES, to_ground, 1) for x, to_ground in sorted(shorts)
        ),
    )
    load = 1 - 1j * any(x.imag < 0 for x in loads) if loads else 0j
    loosest = Network(1, load, tuple(PHASES * all(states) for states in each))
    loosest = loosest._replace(
        contactors=tuple(sorted({x for y in networks for x in y.contactors})),
        demands=_demands(site, networks, -1),
    )
    widest = widest._replace(demands=_demands(site, networks, 1))
    return Layout(filters, shares, site, widest, loosest, source_zero, zero_sequence=zero)


def _demands(site: Site, networks: Sequence[Network], sign: int) -> tuple[tuple[str, complex], ...]:
    """Give each load that changes a reactive power of this sign, if it ever has one."""
    if not (given := {x for network in networks for x in network.demands}):
        return ()
    names, loads = sorted({name for name, _ in given}), site.linear_loads
    given |= {(name, loads[name].power) for name in names}
    signed = {name for name, power in given if sign * power.imag > 0}
    return tuple((name, complex(1, sign * (name in signed))) for name in names)


def any_network(site: Site, networks: Sequence[Network]) -> list[Network]:
    """Return networks whose layout serves these, and any other breakers, faults and loads too.

    But a load of the site can be capacitive only if it is so at some time already.
    """
    first, count = networks[0], len(networks[0].breakers)
    faults = tuple(Fault(bus, bus, PHASES, True, 1) for bus in site.buses)
    demands = tuple(dict.fromkeys(site.linear_loads, 1 + 1j).items())
    return [
        *(x._replace(faults=()) for x in networks),
        first._replace(load=1 + 1j, breakers=(PHASES,) * count, faults=faults, demands=demands),
        first._replace(load=1 - 1j, breakers=("",) * count),
    ]
