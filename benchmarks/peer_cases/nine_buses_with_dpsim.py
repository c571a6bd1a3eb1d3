"""The nine-bus system in DPsim: a machine at bus 1, and its grid-forming SSN_GFM at buses 2 and 3.

It is built to be quick: with no logger, a machine of the fourth order with no regulators, and each
line, load and shunt as one element with no inner node.
"""

import json
import math
import sys
import time

import dpsimpy
import nine_buses as k
import numpy as np

STEP, DROOP, INERTIA_S = 1e-4, 0.05, 0.5
OMEGA, OHMS, PEAK = math.tau * k.HZ, k.VOLTS**2 / k.POWER, k.VOLTS * math.sqrt(2 / 3)
OWN_OHMS, EYE = k.VOLTS**2 / k.RATING, np.eye(3)
parts, ground = dpsimpy.emt.ph3, dpsimpy.emt.SimNode.gnd

# Each branch, shunt and load is an impedance, in series form. Bus 0 is the ground.
impedances = [(x, y, complex(r, l)) for x, y, r, l in k.BRANCHES]
impedances += [(x, 0, 1 / power.conjugate()) for x, power in k.LOADS.items()]
impedances += [(x, 0, complex(r, -1 / c)) for x, (c, r) in k.SHUNTS.items() if x not in k.P_REFS]


def power_flow() -> tuple[np.ndarray, np.ndarray]:
    """Return each bus's voltage and the power into it, with 1 pu at the sources."""
    y, v = np.zeros((10, 10), complex), np.ones(10, complex)
    for a, b, z in impedances:
        y[np.ix_([a, b], [a, b])] += np.array([[1, -1], [-1, 1]]) / z
    v[0] = 0
    for _ in range(200):
        v[4:] = np.linalg.solve(y[4:, 4:], -y[4:, :4] @ v[:4])
        powers = v * (y @ v).conj()
        for bus in (2, 3):
            v[bus] *= np.exp(0.1j * (k.P_REFS[bus] * k.RATING / k.POWER - powers[bus].real))
    return v, powers


voltages, powers = power_flow()
nodes = [ground, *(dpsimpy.emt.SimNode(f"b{x}", dpsimpy.PhaseType.ABC) for x in range(1, 10))]
for node, voltage in zip(nodes[1:], voltages[1:], strict=True):
    node.set_initial_voltage(k.VOLTS * voltage)

elements = []
for n, (x, y, z) in enumerate(impedances):
    elements.append(element := parts.Full_Serial_RLC(f"z{n}"))
    henries, per_farad = max(z.imag, 1e-9) / OMEGA, max(-z.imag, 1e-9) * OMEGA
    element.set_parameters(z.real * OHMS * EYE, henries * OHMS * EYE, EYE / (per_farad * OHMS))
    element.connect([nodes[y], nodes[x]])

machine = parts.SynchronGenerator4OrderVBR("machine")
machine.set_operational_parameters_per_unit(
    k.RATING, k.VOLTS, k.HZ, 5.0, 0.9, 0.6, 0.1, 0.2, 0.3, 8.0, 0.5
)
machine.set_initial_values(powers[1] * k.POWER, powers[1].real * k.POWER, k.VOLTS * voltages[1])
machine.connect([nodes[1]])

inverters = []
for bus in (2, 3):
    inverters.append(inverter := parts.SSN_GFM(f"u{bus}", f"u{bus}"))
    inverter.set_parameters(
        lf=k.L_F * OWN_OHMS / OMEGA,
        cf=k.SHUNTS[bus][0] / OHMS / OMEGA,
        rf=k.R_F * OWN_OHMS,
        rc=0.004 * OWN_OHMS,
        nominal_voltage=PEAK,
        omega_nominal=OMEGA,
        p_ref=powers[bus].real * k.POWER,
        q_ref=powers[bus].imag * k.POWER,
        virtual_inertia=2 * INERTIA_S * k.RATING / OMEGA**2,
        damping_coefficient=k.RATING / DROOP / OMEGA**2,
        voltage_droop_gain=0.0,
        reactive_integral_gain=0.0,
        kp_voltage=1.0 / OWN_OHMS,
        ki_voltage=0.3 * OMEGA / OWN_OHMS,
        kp_current=2.0 * OWN_OHMS,
        ki_current=0.3 * OMEGA * OWN_OHMS,
        active_damping_gain=0.0,
        power_filter_cutoff=300.0,
        delay_bandwidth=2 / STEP,
    )
    inverter.set_virtual_impedance(0.1 * OWN_OHMS, 0.1 * OWN_OHMS)
    inverter.connect([ground, nodes[bus]])

simulation = dpsimpy.Simulation("nine", dpsimpy.LogLevel.off)
simulation.set_system(dpsimpy.SystemTopology(k.HZ, nodes[1:], [*elements, machine, *inverters]))
simulation.set_domain(dpsimpy.Domain.EMT)
simulation.set_direct_solver_implementation(dpsimpy.DirectLinearSolverImpl.KLU)
simulation.set_time_step(STEP)
simulation.set_final_time(float(sys.argv[1]))
simulation.do_system_matrix_recomputation(True)

began = time.process_time()
simulation.run()
seconds = time.process_time() - began
e = complex(*(inverters[1].attr(f"vc_{axis}").get() for axis in "dq"))
p = inverters[1].attr("p_inst").get()
print(json.dumps({"seconds": seconds, "e_mag": abs(e) / PEAK, "p": p / k.RATING}))
