"""DPsim, stepped from Python under a bare dVOC with no inner loops. It logs every step to CSV."""

import cmath
import itertools
import math
import time

import circuit as k
import dpsimpy
import numpy as np

duration_s, _, _ = k.arguments()
parts, ground = dpsimpy.emt.ph3, dpsimpy.emt.SimNode.gnd
TURNS = np.exp(2j * np.pi / 3 * np.arange(3))

nodes = [dpsimpy.emt.SimNode(f"n{n}", dpsimpy.PhaseType.ABC) for n in range(5)]
bridge, grid = parts.ControlledVoltageSource("bridge"), parts.ControlledVoltageSource("grid")
components = [bridge, grid]
for source, node in ((bridge, nodes[0]), (grid, nodes[4])):
    source.set_parameters(np.zeros((3, 1)))
    source.connect([ground, node])
kinds = (parts.Resistor, parts.Inductor, parts.Inductor, parts.Resistor, parts.Capacitor)
ends = [*itertools.pairwise(nodes), (nodes[2], ground)]
for n, (kind, size, pair) in enumerate(
    zip(kinds, (k.R, k.L_I, k.L_G, k.R_G, k.C), ends, strict=True)
):
    components.append(kind(f"part{n}"))
    components[-1].set_parameters(size * np.eye(3))
    components[-1].connect(list(pair))

voltage, current = nodes[2].attr("v"), components[4].attr("i_intf")
logger = dpsimpy.Logger("trace")
logger.log_attribute("e", "v", nodes[2])
logger.log_attribute("ig", "i_intf", components[4])
simulation = dpsimpy.Simulation("case", dpsimpy.LogLevel.off)
simulation.set_system(dpsimpy.SystemTopology(k.HZ, nodes, components))
simulation.set_domain(dpsimpy.Domain.EMT)
simulation.set_time_step(k.STEP)
simulation.set_final_time(duration_s + 1)
simulation.add_logger(logger)
simulation.start()

bridge_voltage, grid_voltage = bridge.attr("V_ref"), grid.attr("V_ref")
theta, e_ref, h, e, ig = 0.0, 1.0, k.OMEGA * k.STEP, 0j, 0j
forward, back = 2 / 3 * TURNS, k.PEAK * TURNS.conj()[:, None]
began = time.perf_counter()
for n in range(round(duration_s / k.STEP)):
    bridge_voltage.set((cmath.rect(e_ref, theta) * back).real)
    grid_voltage.set((cmath.rect(1, n * h) * back).real)
    simulation.next()
    e, ig = complex(forward @ voltage.get()[:, 0]), -complex(forward @ current.get()[:, 0])
    m = cmath.rect(1, math.pi / 4) * (k.P_REF - 1.5 * e * ig.conjugate() / k.POWER)
    theta += h * (1 + k.KAPPA_1 * m.real / e_ref**2)
    e_ref += h * (k.KAPPA_1 * m.imag / e_ref + k.KAPPA_2 * (1 - e_ref**2) * e_ref)
simulation.stop()
k.report(time.perf_counter() - began, e, ig)
