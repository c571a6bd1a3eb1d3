"""Which voltages and currents of the network a run needs, and where the kernel shows them."""

from c_kernels._native import ffi, lib
from hil.scenarios.scenario import Scenario
from plant.probes import Probe


class Probing:
    """`probes` are what each circuit must give. `kernel` has a `loop_probe` for each in the row.

    With `sensing`, `sensed` has the number of the probe of each inverter's bus, in its per unit.
    """

    def __init__(self, scenario: Scenario, columns: tuple[str, ...], sensing: bool) -> None:
        self._numbers: dict[Probe, int] = {}
        places, shown = scenario.layout.site.places, []
        if "v_mag" in columns:
            shown.append((self._number(Probe(places[0].bus)), -1, lib.SIGNAL_V_MAG))
        for meter in scenario.compiled.setup.meters:
            voltage, current, *_ = *map(self._number, meter.probes), -1
            shown.append((voltage, current, columns.index(meter.columns[0])))
        self.sensed = [self._number(Probe(x.bus, scale=x.turns)) for x in places if sensing]
        self.probes, self.kernel = tuple(self._numbers), ffi.new("loop_probe[]", shown)

    def _number(self, probe: Probe) -> int:
        return self._numbers.setdefault(probe, len(self._numbers))
