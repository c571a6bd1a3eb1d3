"""A scenario's grid, as steps that an instrument can play."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from c_kernels.arrays import Reals
from hil.lab.failure import Unfit
from hil.lab.source.dialect import RAMPING, Dialect, Sequence, fields_of, names_in
from hil.lab.source.levels import ANGLES, Levels, Limits
from hil.scenarios.input_history import TURNS, InputHistory
from hil.scenarios.scenario import Scenario
from hil.scenarios.timeline import Timeline

LEAD_S = 0.5  # from the start of a sequence to time 0, in which to see that it plays
TAIL_S = 60.0  # at the first levels again. Some instruments switch off when a sequence is over
LONG_S = 1.0  # a level that lasts so long may be timed by the bench's own clock
TICK_S = 0.001
NO_PEAK, NO_PEAK_HZ = 0.02, 0.02  # so much of a ramp may be lost in rounding a time
BENT = 0.005  # of the nominal voltage, by which a ramp may leave the straight line


class Step(NamedTuple):
    """At `from_s` the source jumps to `start`, and then goes straight to `end`."""

    from_s: float
    to_s: float
    start: Levels
    end: Levels

    @property
    def ramps(self) -> bool:
        return self.start != self.end


class Program(NamedTuple):
    """`steps` begin and end at the `first` levels. `timed`: they are the instrument's sequence."""

    first: Levels
    steps: list[Step]
    nominal_v: float
    timed: bool

    @property
    def moves(self) -> bool:
        return any(x.end != self.first or x.ramps for x in self.steps)

    def held(self, from_s: float, to_s: float) -> Levels | None:
        """Return the levels between two times, if they are the same throughout."""
        first, last = (
            max(bisect_right(self.steps, x, key=lambda step: step.from_s) - 1, 0)
            for x in (from_s, to_s)
        )
        levels = {x for step in self.steps[first : last + 1] for x in (step.start, step.end)}
        return levels.pop() if len(levels) == 1 else None


def program_for(scenario: Scenario, dialect: Dialect, limits: Limits) -> Program:
    """Raise Unfit if the instrument cannot make the scenario's grid, or may not."""
    if scenario.grid.recording or scenario.grid.harmonics:
        raise Unfit("the bench cannot have a grid simulator give a recording or harmonics")
    if scenario.initial.breaker == "open":
        raise Unfit("the bench cannot open the grid's breaker")
    sequence = dialect.sequence
    nominal_v = scenario.voltages[scenario.grid_bus] / math.sqrt(3)
    history = InputHistory(Timeline(scenario))
    [first] = _levels_at(history, np.zeros(1), nominal_v)
    steps = _steps(history, first, nominal_v, sequence.shortest_s if sequence else TICK_S)
    for step in steps:
        if beyond := limits.beyond(step.start) or limits.beyond(step.end):
            raise Unfit(f"at {max(step.from_s, 0):g} s the source would give {beyond}")
    _refuse_other_levels(names_in(dialect.levels), [first], Levels(*first[:4]))
    program = Program(first, steps, nominal_v, timed=False)
    if not program.moves:
        return program
    try:
        if not sequence:
            raise Unfit("its events are short or ramp, and the instrument has no sequence")
        return program._replace(steps=_as_a_sequence(steps, sequence), timed=True)
    except Unfit:
        if any(x.ramps or x.to_s - x.from_s < LONG_S for x in steps[1:]):
            raise
    _refuse_other_levels(names_in(dialect.levels), [x.end for x in steps], first)
    return program


def _levels_at(history: InputHistory, samples: Reals, nominal_v: float) -> list[Levels]:
    phases = history.source_phases(samples)
    own = np.where(np.abs(phases) > 1e-9, np.angle(phases), np.angle(TURNS))
    common = history.value("grid_angle_deg", samples) - history.value("grid_angle_deg", np.zeros(1))
    angles = np.degrees([own[0] + common, own[1] - own[0], own[2] - own[0]])
    hz = history.timeline.scenario.ratings.frequency_hz
    frequencies = hz * (1 + history.value("grid_frequency_hz", samples))
    table = np.vstack([frequencies, nominal_v * np.abs(phases), angles])
    return [Levels(*row).rounded() for row in table.T.tolist()]


def _steps(history: InputHistory, first: Levels, nominal_v: float, tick_s: float) -> list[Step]:
    """Times are rounded to ticks. What lies between two levels may be lost by that, but no peak."""
    corners, rate_hz = history.corners, history.timeline.scenario.plant_rate_hz
    times = (np.round(np.floor(corners) / rate_hz / tick_s) * tick_s).round(9).tolist()
    levels = _levels_at(history, corners, nominal_v)
    middles = _levels_at(history, (corners[:-1] + corners[1:]) / 2, nominal_v)
    slack = [NO_PEAK_HZ, *[NO_PEAK * nominal_v] * 3, 0, 0, 0]
    steps, lost = [Step(-LEAD_S, 0.0, first, first)], list[Levels]()

    def add(step: Step) -> None:
        before = steps[-1]
        low, high = np.sort([before.end, step.start], axis=0) + np.outer([-1, 1], slack)
        if any(((low > x) | (x > high)).any() for x in lost):
            raise Unfit(f"its event at {step.from_s:g} s is shorter than the source's {tick_s:g} s")
        lost.clear()
        if not (before.ramps or step.ramps) and before.end == step.start:
            step = step._replace(from_s=steps.pop().from_s)
        steps.append(step)

    for span, (start, end), middle in zip(pairwise(times), pairwise(levels), middles, strict=True):
        if span[0] == span[1]:
            lost.append(end)
            continue
        bent = np.abs(np.add(start.voltages, end.voltages) / 2 - middle.voltages).max()
        if not start.angles == middle.angles == end.angles or bent > BENT * nominal_v + 0.1:
            raise Unfit(f"at {span[0]:g} s it ramps an angle, or a voltage along a curve")
        add(Step(*span, start, end))
    end_s = times[-1] + LONG_S
    add(Step(times[-1], end_s, levels[-1], levels[-1]))
    add(Step(end_s, end_s + TAIL_S, first, first))
    return steps


def _refuse_other_levels(settable: set[str], levels: list[Levels], usual: Levels) -> None:
    """With `voltage_1` alone, all phases have that. An angle that is not set stays as it is."""
    if "voltage_2" not in settable and any(len(set(x.voltages)) > 1 for x in levels):
        raise Unfit("the instrument cannot give each phase its own voltage")
    for name in set(ANGLES) - settable:
        if any(getattr(x, name) != getattr(usual, name) for x in levels):
            raise Unfit("the instrument cannot change its phase angles")


def _as_a_sequence(steps: list[Step], sequence: Sequence) -> list[Step]:
    names = names_in(sequence.step_lines)
    _refuse_other_levels(names, [x for step in steps for x in step[2:]], steps[0].start)
    for name in set(RAMPING) & names if not sequence.always_ramps else ():
        ramps = any(getattr(x.start, name) != getattr(x.end, name) for x in steps)
        if ramps and not names & {f"{name}_start", f"{name}_slew"}:
            raise Unfit(f"the instrument cannot ramp its {name.partition('_')[0]}")
    # An instrument may call itself idle as soon as it has begun its last step.
    last = steps[-1]
    steps = [*steps, last._replace(from_s=last.to_s, to_s=last.to_s + sequence.shortest_s)]
    befores = [steps[0].start, *(x.end for x in steps)]
    parts = [x for pair in zip(befores, steps, strict=False) for x in _parts(*pair, sequence)]
    if len(parts) > sequence.max_steps:
        raise Unfit(f"it takes {len(parts)} steps, and a sequence holds {sequence.max_steps}")
    return parts


def _parts(before: Levels, step: Step, sequence: Sequence) -> Iterator[Step]:
    """Each part is a ramp from where the last one ended, or else a jump that it then holds."""
    tick_s = sequence.shortest_s
    if step.start != before and (step.ramps or sequence.always_ramps):
        yield Step(step.from_s, step.from_s + tick_s, step.start, step.start)
        step = step._replace(from_s=step.from_s + tick_s)
    ticks = round((step.to_s - step.from_s) / tick_s)
    if count := math.ceil(ticks / math.floor(sequence.longest_s / tick_s)):
        times = step.from_s + np.linspace(0, ticks, count + 1).round() * tick_s
        levels = [
            Levels(*x).rounded() for x in np.linspace(step.start, step.end, count + 1).tolist()
        ]
        for span, ends in zip(pairwise(times.tolist()), pairwise(levels), strict=True):
            yield Step(*span, *ends)


def step_fields(program: Program, sequence: Sequence) -> list[dict[str, str]]:
    """Return the text of each step's fields, but for its levels."""
    steps, turns = [], 0.0
    for number, step in enumerate(program.steps, 1):
        dwell_s, start = step.to_s - step.from_s, fields_of(step.start)
        fields = {
            "number": str(number),
            "dwell_s": f"{dwell_s:.4f}",
            "dwell_ms": f"{1000 * dwell_s:.1f}",
            "wave_deg": f"{round(360 * turns, 1) % 360:.1f}",
        }
        for name in RAMPING:
            slew = abs(getattr(step.end, name) - getattr(step.start, name)) / dwell_s
            fields[f"{name}_slew"] = f"{slew or sequence.fastest_slew:.3e}"
            fields[f"{name}_start"] = start[name]
        steps.append(fields)
        turns = (turns + dwell_s * (step.start.frequency + step.end.frequency) / 2) % 1
    return steps
