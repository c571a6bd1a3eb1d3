"""A bare droop controller as a Python class, for a live grid.

hil run examples/set_points.toml --controller examples/droop.py
"""

import cmath
import math

PHASES = [cmath.exp(2j * math.pi * n / 3) for n in range(3)]
START, STOP = 1, 2


def clarke(phases):
    return 2 / 3 * sum(x * axis for x, axis in zip(phases, PHASES, strict=True))


class Controller:
    def __init__(self, setup):
        self.h = 2 * math.pi * setup.frequency_hz * setup.sample_period_s
        self.lead = self.h * (setup.delay_samples + 0.5)
        self.theta = None

    def step(self, given, output):
        e = clarke(given.e)
        if given.command in (START, STOP):
            self.theta = cmath.phase(e) if given.command == START else None
        if self.theta is None:
            return
        p = (e * clarke(given.ig).conjugate()).real
        u = cmath.exp(1j * (self.theta + self.lead))
        self.theta += self.h * (1 + 0.01 * (given.p_ref - p))
        output.duty = [0.5 + (u / axis).real / given.vdc for axis in PHASES]
        output.gates = 1
