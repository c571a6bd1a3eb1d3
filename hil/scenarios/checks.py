"""What a scenario's `[[checks]]` can ask for."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.codes import Fault
from controller.table import Folded, Listed, Table, Word, key_error, nearest
from hil.core.signals import is_a_phase, phases_of

Kind = Literal[
    "range",
    "mean",
    "deviation",
    "peak_to_peak",
    "change",
    "net_change",
    "response_time",
    "settling_time",
    "overshoot",
    "damping",
    "time_outside",
    "total_time_outside",
    "thd",
    "harmonic",
    "total_distortion",
    "dc",
    "droop",
    "impedance",
    "inertia",
    "apparent_inertia",
    "pole_slips",
    "trip",
]
OUTSIDE = ("time_outside", "total_time_outside")
OF_A_SPECTRUM = ("harmonic", "total_distortion", "dc")
INERTIAS = ("inertia", "apparent_inertia")
HIGHEST_ORDER = 50
FAULTS = [fault.name.lower() for fault in Fault if fault]
# The kinds that measure a time or a ratio. The others have their signal's unit.
UNITS = dict.fromkeys(("response_time", "settling_time", *OUTSIDE, "trip"), "s")
UNITS |= dict.fromkeys(("overshoot", "damping", "thd", "droop", "pole_slips"), "")
UNITS |= {"impedance": "pu"} | dict.fromkeys(INERTIAS, "s")
OF_AN_INVERTER = ("droop", "pole_slips", "trip", "impedance", *INERTIAS)
# The keys that only some kinds take.
OWN_KEYS = {
    "expected": ("deviation",),
    "band": ("settling_time", "damping"),
    "share": ("response_time",),
    "of": ("response_time",),
    "without_ripple": ("response_time",),
    "low": OUTSIDE,
    "high": OUTSIDE,
    "orders": ("harmonic",),
    "fault": ("trip",),
    "inverter": OF_AN_INVERTER,
}

Order = Annotated[int, Field(ge=2, le=HIGHEST_ORDER)]
Orders = Annotated[
    tuple[Order, ...],
    Listed,
    BeforeValidator(lambda given: [given] if isinstance(given, int) else given),
    Field(min_length=1, max_length=HIGHEST_ORDER),
]
Means = Annotated[tuple[float, ...], Listed, Field(min_length=1, max_length=10_000)]


class Check(Table):
    """A measurement from `from_s` up to `to_s`, which must lie within `min` and `max`.

    `source` names the standard that sets the limits. Without one they are the scenario's own.
    """

    name: str | None = Field(default=None, max_length=200)
    """The name in reports. By default, the signal and the kind."""
    kind: Annotated[Kind, Folded] = "range"
    """What is measured: see [the kinds of check](checks.md)."""
    signal: Word | None = None
    """The signal to measure. A name such as "ig_abc" stands for three phases."""
    inverter: Word | None = None
    """The inverter, for the kinds that take no signal. By default, the main one."""
    from_s: float = Field(default=0.0, ge=0)
    """Where the window begins."""
    to_s: float | None = Field(default=None, gt=0)
    """The window ends just before this time. By default, at the end of the run."""
    min: float | None = None
    """The least value that passes (that of the measure)."""
    max: float | None = None
    """The greatest value that passes (that of the measure)."""
    source: str | None = Field(default=None, max_length=200)
    """The standard that sets the limits, for the report."""

    average_s: float | None = Field(default=None, gt=0, le=60)
    """The length of a moving mean that is applied to the signal first."""
    expected: Means | None = None
    """For `deviation`, the mean that is expected in each equal part of the window (that of the
    signal)."""
    band: float | None = Field(default=None, gt=0)
    """For `settling_time`, how near counts as settled. For `damping`, the least amplitude that
    counts as a swing (that of the signal)."""
    share: float | None = Field(default=None, gt=0, le=1)
    """For `response_time`, the share of the change to reach (ratio). By default, 0.9."""
    of: Annotated[Literal["final", "peak"], Folded] | None = None
    """For `response_time`, whether that is a share of the final change or of the peak."""
    without_ripple: bool | None = None
    """For `response_time`, whether the ripple of the cycle before the window is taken off first."""
    low: float | None = None
    """The lower edge of the band, for the time outside it (that of the signal)."""
    high: float | None = None
    """The upper edge of that band (that of the signal)."""
    orders: Orders | None = None
    """For `harmonic`, the orders to measure."""
    fault: Word | None = None
    """For `trip`, the name of the fault that is expected. By default, any."""

    @property
    def signals(self) -> tuple[str, ...]:
        """`signal`, or the three phases that it stands for."""
        return phases_of(self.signal) if self.signal else ()

    @property
    def needs_samples(self) -> bool:
        """Whether it takes more than the signal's extremes."""
        sparing = ("range", "peak_to_peak", "pole_slips", "trip")
        return self.kind not in sparing or self.average_s is not None

    @property
    def label(self) -> str:
        plain = self.signal if self.kind == "range" else f"{self.signal or ''} {self.kind}"
        return self.name or str(plain).replace(self.kind, self.kind.replace("_", " ")).strip()

    @model_validator(mode="after")
    def _can_be_judged(self) -> Self:
        for key, kinds in OWN_KEYS.items():
            if getattr(self, key) is not None and self.kind not in kinds:
                raise key_error(key, f"is for kind = {' or '.join(map(repr, kinds))}. Remove it.")
        if self.kind in OF_AN_INVERTER and (self.signal or self.average_s):
            raise key_error("kind", f"{self.kind!r} takes no signal and no average_s. Remove that.")
        if self.kind not in OF_AN_INVERTER and self.signal is None:
            raise key_error("signal", "is missing. Add it.")
        if self.kind == "pole_slips" and (self.from_s or self.to_s):
            raise key_error("kind", "'pole_slips' counts the whole run. Remove from_s and to_s.")
        if self.kind == "settling_time" and self.band is None:
            raise key_error("band", "is missing. Say how near the final value counts as settled.")
        if self.kind == "deviation" and self.expected is None:
            raise key_error("expected", "is missing. List the means, as in expected = [0.2, 0.5].")
        if self.kind == "harmonic" and self.orders is None:
            raise key_error("orders", "is missing. Name the harmonics, as in orders = [5, 7].")
        if self.kind in OF_A_SPECTRUM and not is_a_phase(self.signals[0]):
            raise key_error("signal", 'must be a phase, such as "ig_a", or all three: "ig_abc".')
        if self.kind in OF_A_SPECTRUM and self.average_s:
            raise key_error("average_s", "would hide the harmonics. Remove it.")
        if self.fault is not None and self.fault not in FAULTS:
            raise key_error("fault", f"{self.fault!r} is not known. {nearest(self.fault, FAULTS)}")
        pairs = [("min", "max")]
        if self.kind in OUTSIDE:
            pairs.append(("low", "high"))
        for lower, upper in pairs:
            least, most = getattr(self, lower), getattr(self, upper)
            if least is None and most is None:
                raise key_error(upper, f"and {lower} are both missing. Give at least one.")
            if least is not None and most is not None and least > most:
                raise key_error(lower, f"is above {upper}. Swap them.")
        return self
