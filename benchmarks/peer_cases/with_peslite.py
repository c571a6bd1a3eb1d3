"""peslite's exported C++. Its dVOC has no inner loops. Export and compilation are not timed."""

import math
from pathlib import Path

import circuit as k
from exported import run_exported

duration_s, switched, _, period_s = k.arguments()
folder = Path(f"case-{duration_s:g}-{switched}-{period_s:g}")
case = f"""
base: {{s_base: {k.POWER}, v_ll_rms: {k.VOLTS}, f0: {k.HZ}}}
buses: {{cap: {{c: {k.C:.12f}, r_d: 0.001}}}}
sources: {{grid: {{bus: cap, l: {k.L_G}, r: {k.R_G}}}}}
units:
  inv:
    bus: cap
    ac_filter: {{l_f: {k.L_I}, r_f: {k.R}}}
    bridge: {{model: {"switching" if switched else "pwm_averaging"}}}
    dclink: {{vdc_ref: {k.DC}, source: {{type: voltage}}}}
    pwm: {{f_sw: {1 / k.STEP}}}
    ctrl:
      type: gfm
      loops:
        power: {{type: power}}
        sync:
          type: dvoc
          eta_pu: {k.KAPPA_1 * k.OMEGA}
          alpha_pu: {k.KAPPA_2 / k.KAPPA_1}
          kappa: {math.pi / 4}
        vi: {{type: virtual_impedance}}
      references: {{p_ref_pu: {k.P_REF}}}
simulation:
  t_end: {duration_s}
  solver: {{type: fixed, method: rk4, dt: {k.STEP:.6f}}}
  energy_check: 'off'
  output: {{period: {period_s:.6f}}}
"""
seconds, last = run_exported(folder, case)
e, i = (complex(last[f"{x}.re"], last[f"{x}.im"]) for x in ("cap.u_C", "grid.branch.i"))
k.report(seconds, e, -i)
