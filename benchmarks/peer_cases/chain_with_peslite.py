"""A chain of nine-bus systems, as peslite's exported C++. Export and compilation are not timed."""

import json
import math
import sys
from pathlib import Path

import nine_buses as k
from exported import run_exported

copies, duration_s = int(sys.argv[1]), float(sys.argv[2])
sync = {"type": "dvoc", "eta_pu": 3.0, "alpha_pu": 20.0, "kappa": math.pi / 2}
loops = {"power": {"type": "power"}, "sync": sync, "vi": {"type": "virtual_impedance"}}
case = {
    "base": {"s_base": k.POWER, "v_ll_rms": k.VOLTS, "f0": k.HZ},
    "buses": {
        f"b{n}_{x}": {"c_pu": c, "r_d_pu": r}
        for n in range(copies)
        for x, (c, r) in k.SHUNTS.items()
    },
    "branches": {
        f"l{n}": {"bus1": x, "bus2": y, "r_pu": r, "x_pu": l}
        for n, (x, y, r, l) in enumerate(k.branches(copies))
    },
    "elements": {
        f"d{n}_{x}": {"type": "load", "bus": f"b{n}_{x}", "r_pu": z.real, "x_pu": z.imag}
        for n in range(copies)
        for x, z in ((x, 1 / power.conjugate()) for x, power in k.LOADS.items())
    },
    "units": {
        f"u{n}_{x}": {
            "bus": f"b{n}_{x}",
            "s_base": k.RATING,
            "ac_filter": {"l_f_pu": k.L_F, "r_f_pu": k.R_F},
            "bridge": {"model": "pwm_averaging"},
            "dclink": {"vdc_ref": k.DC, "source": {"type": "voltage"}},
            "pwm": {"f_sw": 1e4},
            "ctrl": {"type": "gfm", "loops": loops, "references": {"p_ref_pu": p}},
        }
        for n in range(copies)
        for x, p in k.P_REFS.items()
    },
    "simulation": {
        "t_end": duration_s,
        "solver": {"type": "fixed", "method": "rk4", "dt": 1e-4},
        "energy_check": "off",
        "output": {"period": 0.1},
    },
}
seconds, last = run_exported(Path(f"chain-{copies}-{duration_s:g}"), json.dumps(case))
e = complex(last["b0_1.u_C.re"], last["b0_1.u_C.im"]) / (k.VOLTS * math.sqrt(2 / 3))
print(json.dumps({"seconds": seconds, "e_mag": abs(e), "p": last["u0_1.ctrl.held.power.p_pu"]}))
