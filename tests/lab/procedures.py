"""Running short procedures on the other maker's inverter."""

from contextlib import contextmanager

import hil
from tests.lab.third_party import served

RATED = {"power_va": 10000, "voltage_v": 400, "frequency_hz": 50}
STEP = hil.Scenario(
    duration_s=0.2,
    ratings=RATED,
    line={"l": 0.05, "r": 0.02},
    initial={"p_ref": 0.2},
    events=[{"time_s": 0.1, "p_ref": 0.6}],
)
HASTY = "timeout_s=30&stop_patience_s=0.1"  # for a stop that will never be confirmed


@contextmanager
def connected(inverter, link="tcp", options="timeout_s=30", map=None):
    with served(inverter, link, options) as url, hil.Device(url, map=map) as device:
        yield device


def carry_out(device, scenario=STEP, **options):
    usual = {"rate_hz": 20, "settle_s": 0, "watchdog_s": 100, "allow_restart": True}
    return hil.run_on_device(scenario, device, **usual | options)


def written(inverter, name):
    return [request.words[-1] for request in inverter.writes if request.name == name]


def reads(inverter, request, name):
    address = inverter.layout[name][0]
    return not request.words and address in range(request.address, request.address + request.count)


def once(inverter, condition, action):
    """Act at the first look at the state that finds the condition true."""
    state = next(x for x in ("701.InvSt", f"{inverter.model}.St") if x in inverter.layout)

    def quirk(request):
        if reads(inverter, request, state) and condition():
            inverter.quirk = lambda request: None
            return action()
        return None

    inverter.quirk = quirk
