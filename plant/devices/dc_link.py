"""An inverter's DC link and its source. See `device_dc_link.h`."""

import math

from controller.configure import Fields
from controller.dc_side import DcSide
from controller.hardware import Ratings
from plant.devices.model import model_of

NEWTON_ROUNDS = 30


def dc_link_model(
    dc: DcSide, ratings: Ratings, voltage: float, availability: float = 1.0
) -> Fields:
    """Return the kernel's `device_model` at these inputs, with its contactors closed."""
    volts, amperes, per_s = ratings.voltage_base_v, ratings.dc_current_base_a, ratings.omega_base
    ohms = volts / amperes
    chopper_ohm = dc.chopper_ohm or (dc.chopper_v or math.inf) ** 2 / ratings.power_va
    capacity_ah = dc.capacity_ah or ratings.power_va / ratings.dc_volts
    discharge_max, charge_max = (
        1e30 if x is None else x / amperes for x in (dc.discharge_max_a, dc.charge_max_a)
    )
    return model_of(
        "dc_link",
        c=dc.farads(ratings) * ohms * per_s,
        r=dc.ohms(ratings) / ohms,
        r_precharge=(dc.precharge_ohm or 0) / ohms,
        g_bleeder=ohms / (dc.bleeder_ohm or math.inf),
        discharge_max=discharge_max,
        charge_max=charge_max * dc.takes_current,
        chopper_level=(dc.chopper_v or math.inf) / volts,
        g_chopper=ohms / chopper_ohm,
        r_polarisation=dc.polarisation_ohm / ohms,
        t_polarisation=dc.polarisation_s * per_s,
        per_capacity=(dc.source == "battery") * amperes / (capacity_ah * 3600 * per_s),
        points=len(dc.curve),
        socs=[soc for soc, _ in dc.curve],
        ratios=[x / ratings.dc_volts for _, x in dc.curve],
        voltage=voltage,
        availability=availability,
        **_array(dc, ratings) if dc.source == "pv" else {},
    )


def _array(dc: DcSide, ratings: Ratings) -> Fields:
    """The power has its peak where exp((open-circuit voltage − v) / thermal) = 1 + v / thermal."""
    volts, watts = dc.maximum_power_point(ratings)
    v, gap = volts / ratings.voltage_base_v, (ratings.dc_volts - volts) / ratings.voltage_base_v
    thermal = 1e-9 * v
    for _ in range(NEWTON_ROUNDS):  # the gap is concave in it, so it rises steadily to the root
        logarithm = math.log1p(v / thermal)
        thermal += (gap - thermal * logarithm) / (logarithm - v / (v + thermal))
    return {"thermal": thermal, "short_circuit": watts / ratings.power_va * (v + thermal) / v**2}
