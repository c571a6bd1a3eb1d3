"""Which voltages and currents of the network a run needs, and where the kernel shows them."""

from collections.abc import Iterable, Sequence

from c_kernels._native import ffi, lib
from controller.codes import Switch
from hil.scenarios.scenario import Scenario
from hil.scenarios.switchgear import Gear
from plant.probes import Probe


class Probing:
    """`probes` are what each circuit must give. `kernel` has a `loop_probe` for each in the row.

    `sensed` has the kernel's `loop_sensed` for each inverter that is `sensing`.
    """

    def __init__(
        self,
        scenario: Scenario,
        columns: tuple[str, ...],
        sensing: Iterable[int],
        switches: Sequence[Gear],
    ) -> None:
        self._numbers: dict[Probe, int] = {}
        places, shown = scenario.layout.site.places, []
        if "v_mag" in columns:
            shown.append((self.number(Probe(places[0].bus)), -1, lib.SIGNAL_V_MAG))
        for meter in scenario.compiled.setup.meters:
            voltage, current, *_ = *map(self.number, meter.probes), -1
            shown.append((voltage, current, columns.index(meter.columns[0])))
        sides = {(x.unit, x.kind): list(map(self.number, x.sides)) for x in switches}
        self.sensed = {}
        for n in sensing:
            bus = self.number(Probe(places[n].bus, scale=places[n].turns))
            near, far = sides.get((n, Switch.BREAKER), (bus, bus))
            self.sensed[n] = {"v_ac": (bus,), "v_near": (near,), "v_far": (far,)}
        self.probes, self.kernel = tuple(self._numbers), ffi.new("loop_probe[]", shown)

    def number(self, probe: Probe) -> int:
        return self._numbers.setdefault(probe, len(self._numbers))
