"""The nine-bus system with a machine and two inverters, against DPsim."""

import statistics

import hil
from benchmarks import peers
from benchmarks.measure import cpu_seconds, passing
from benchmarks.networks import chain
from benchmarks.peer_cases import nine_buses as k
from benchmarks.tables import figure, print_table

DURATIONS_S, ROUNDS = (2, 20), 3


def _scenario(duration_s: float, turn: int) -> hil.Scenario:
    """Each turn has a slightly different filter, so that none can use the matrices of another."""
    tables = chain(1)
    second, third = tables["inverters"]
    machine = {"name": "machine", "bus": tables["bus"], "power_va": k.RATING, "h_s": 5.0}
    tables |= {
        "duration_s": duration_s,
        "generators": [machine | {"p_ref_w": k.P_REFS[1] * k.RATING}],
        "bus": third["bus"],
        "initial": tables["initial"] | {"p_ref": third["p_ref"]},
        "inverters": [second],
        "filter_error": {"c": 1e-6 * (turn + 1) * duration_s},
    }
    return hil.Scenario.model_validate(tables)


def _our_seconds(scenario: hil.Scenario) -> float:
    results = []
    time_s = cpu_seconds(lambda: results.append(passing(hil.run(scenario))))
    peers.sane("dvoc-hil", results[0].trace["e_mag"][-1], results[0].trace["p"][-1])
    return time_s


def main() -> None:
    if not peers.install("DPsim"):
        return
    rows = []
    for duration_s in DURATIONS_S:
        ours = statistics.median(_our_seconds(_scenario(duration_s, n)) for n in range(ROUNDS))
        theirs = peers.seconds_of("DPsim", "nine_buses_with_dpsim.py", duration_s)
        speeds = (figure(duration_s / x) for x in (ours, theirs))
        rows.append([f"{duration_s} s", *speeds, figure(theirs / ours, 2)])
    print_table(("Nine buses with a machine", "dvoc-hil", "DPsim", "Ratio"), rows)
