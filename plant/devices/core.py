"""The saturation of a transformer's core. See `device_core.h`."""

from typing import NamedTuple

from controller.configure import Fields
from plant.devices.model import model_of
from plant.devices.port import Port, each_phase

LEAST_MAGNETISING = 1e-4  # the flux is read from the current of that inductance


class Core(NamedTuple):
    """Its values are in per unit of the transformer, whose rating is `share` of the netlist's."""

    name: str
    bus: str
    share: float
    l: float
    air_core: float
    knee: float
    residual: tuple[float, ...]

    @property
    def port(self) -> Port:
        port = Port(f"{self.name}.i_m", 1 / self.share, each_phase(3), pattern=(), held=True)
        return port._replace(drive=self.l, air_core=self.air_core)

    @property
    def model(self) -> Fields:
        own = {"l": self.l, "air_core": self.air_core, "knee": self.knee}
        return model_of("core", **own, residual=self.residual)
