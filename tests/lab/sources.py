"""A lab of two mocks: the other maker's inverter, on the other maker's source."""

import math
from contextlib import contextmanager

import tomli_w

import hil
from tests.lab.other_source import Source, served
from tests.lab.procedures import RATED, connected
from tests.lab.third_party import Inverter

PHASE_V = 400 / math.sqrt(3)
LIMITS = {
    "phase_voltage_max_v": 280,
    "frequency_min_hz": 47,
    "frequency_max_hz": 52,
    "current_max_a": 30,
    "reverse_power_max_w": 15000,
    "line": {"r": 0.005},
}
SAG = hil.Scenario(
    duration_s=0.4,
    ratings=RATED,
    line={"l": 0.05, "r": 0.02},
    initial={"p_ref": 0.2},
    events=[{"time_s": 0.1, "grid_voltage": 0.9}, {"time_s": 0.25, "grid_voltage": 1}],
)
LONG_SAG = SAG.changed(duration_s=30, events=[{"time_s": 0.1, "grid_voltage": 0.95}])


def files_for(folder, limits=(), dialect="ametek", **keys):
    """Return the options that name them. On a loaded machine, a slow answer is no silence."""
    given = {
        "instrument": {"based_on": dialect, "timeout_s": 30} | keys,
        "limits": LIMITS | dict(limits),
    }
    for name, table in given.items():
        (folder / f"{name}.toml").write_text(tomli_w.dumps(table))
    return {name: folder / f"{name}.toml" for name in given}


def words_for(resource, files, prefix="--"):
    return [
        x for name, value in ({"source": resource} | files).items() for x in (prefix + name, value)
    ]


class Wired:
    """The inverter measures the source, as long as it is `wired` to it.

    `seen` has each change, as whether the inverter runs and whether the source is on.
    """

    def __init__(self):
        self.source, self.inverter, self.wired, self.seen = Source(), Inverter(), True, []
        self.inverter.answer = self._noting(self.inverter.answer)
        self.source.hear = self._noting(self.source.hear)

    def _noting(self, act):
        def noted(request):
            if self.wired:
                volts, hz = self.source.now("volt", 1), self.source.now("freq")
                self.inverter.update({"701.LLV": round(volts * 17.32), "701.Hz": round(100 * hz)})
            answer = act(request)
            if self.seen[-1:] != [now := (self.inverter.running, self.source.on)]:
                self.seen.append(now)
            return answer

        return noted

    def is_safe(self):
        return not (self.inverter.running or self.source.on or self.source.playing)


@contextmanager
def lab(folder, limits=(), options="timeout_s=30", **keys):
    """It has the `device` and the `simulator` that the bench sees, too."""
    both = Wired()
    both.files = files_for(folder, limits, **keys)
    with (
        served(both.source) as both.resource,
        connected(both.inverter, options=options) as both.device,
        hil.GridSimulator(both.resource, **both.files) as both.simulator,
    ):
        yield both
