"""The keys of a site's buses and elements. Values are SI, unless a key says per unit."""

import re
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, create_model, model_validator

from controller.table import Folded, Listed, Table, Word, key_error
from plant.elements.transformer import HOURS
from plant.netlist import PHASES

Name = Annotated[Word, Field(pattern=r"^[a-z0-9][a-z0-9_-]{0,39}$")]
KEYS_OF_KINDS = {
    "quality_factor": "resonant",
    "response_s": "power",
    "choke": "rectifier",
    "smoothing_s": "rectifier",
}
VECTOR_GROUP = re.compile(r"(d|yn?|zn?)(d|yn?|zn?)(\d\d?)")


def _rows(value: Any) -> Any:
    return tuple(map(_rows, value)) if isinstance(value, list | tuple) else value


Values = Annotated[Any, BeforeValidator(_rows)]


def check_phases(phases: str, example: str) -> None:
    letters = set(phases)
    if not (letters <= set("abcg") and 2 <= len(letters) == len(phases)):
        raise key_error("phases", f'must be two or more of a, b, c and g, such as "{example}".')


class Named(Table):
    name: Name
    """Its name, with which its signals begin. No inverter, bus or element has the same."""


if TYPE_CHECKING:

    class _Ends(Named):
        to: str

else:  # `from` is a word of Python's, so no class can spell it
    _Ends = create_model(
        "Ends",
        __base__=Named,
        **{
            "from": (Word, Field(description="The bus at which its current and power are taken.")),
            "to": (Word, Field(description="The bus at its other end.")),
        },
    )


class TwoEnded(_Ends):
    @property
    def ends(self) -> tuple[str, str]:
        """The buses `from` and `to`."""
        return getattr(self, "from"), self.to


class Bus(Named):
    """A bus of three phases. Its signals are in per unit of its own voltage."""

    voltage_v: float = Field(ge=1, le=1e6)
    """Its nominal voltage, line-to-line RMS."""


class Cable(TwoEnded):
    """A line or a cable between two buses of one voltage, as one π section.

    `r_ohm`, `l_h` and `c_f` are for its whole length. Each is a number, or a matrix with a row for
    each of its `phases`.
    """

    phases: Word = PHASES
    """The phases that it has, in the order of its matrices' rows."""
    r_ohm: Values = 0.0
    """The resistance of the positive sequence, or the matrix of resistances."""
    l_h: Values = 0.0
    """The inductance of the positive sequence, or the matrix of inductances."""
    c_f: Values = 0.0
    """The capacitance from each phase to ground, or its nodal matrix. Half is at each end."""
    r0_ohm: float | None = Field(default=None, ge=0, le=1e6)
    """The resistance of the zero sequence. By default, that of the positive sequence."""
    l0_h: float | None = Field(default=None, gt=0, le=1e3)
    """The inductance of the zero sequence. By default, that of the positive sequence."""
    c0_f: float | None = Field(default=None, ge=0, le=1)
    """The capacitance of the zero sequence. By default, that of the positive sequence."""
    series_c_f: float | None = Field(default=None, ge=1e-12, le=1e6)
    """A capacitor in series with each phase. By default there is none."""

    def matrix(self, key: str) -> np.ndarray:
        """Return the matrix of one quantity.

        Args:
            key: "r_ohm", "l_h" or "c_f".
        """
        value, zero = getattr(self, key), getattr(self, key.replace("_", "0_"))
        if isinstance(value, tuple):
            return np.array(value, float)
        mutual = 0 if zero is None else (zero - value) / 3
        return np.asarray(value * np.eye(len(self.phases)) + mutual)

    @property
    def is_balanced(self) -> bool:
        """Whether it has three phases that are all alike."""
        each = [self.matrix(key) for key in ("r_ohm", "l_h", "c_f")]
        alike = all(np.allclose(x, np.roll(x, 1, (0, 1)), rtol=1e-9, atol=0) for x in each)
        return len(self.phases) == len(PHASES) and alike

    @model_validator(mode="after")
    def _is_a_line(self) -> Self:
        if not (set(self.phases) <= set(PHASES) and 0 < len(set(self.phases)) == len(self.phases)):
            raise key_error("phases", 'must be one or more of a, b and c, such as "bc".')
        for key in ("r_ohm", "l_h", "c_f"):
            self._check_form(key)
            self._check_values(key)
        if not (self.matrix("r_ohm").any() or self.matrix("l_h").any() or self.series_c_f):
            raise key_error("r_ohm", "and l_h are both 0. Give one, or make it a breaker.")
        return self

    def _check_form(self, key: str) -> None:
        value, count, zero = getattr(self, key), len(self.phases), key.replace("_", "0_")
        rows = value if isinstance(value, tuple) else ((value,) * count,) * count
        square = len(rows) == count and all(isinstance(x, tuple) and len(x) == count for x in rows)
        cells: list[Any] = [x for row in rows for x in row] if square else [None]
        if not all(type(x) in (int, float) and abs(x) <= 1e6 for x in cells):
            raise key_error(
                key,
                f"must be a number without quotes, or {count} rows of {count} numbers, one for "
                f'each of the phases "{self.phases}".',
            )
        if isinstance(value, tuple) and getattr(self, zero) is not None:
            raise key_error(zero, f"cannot stand beside a matrix in {key}. Remove it.")

    def _check_values(self, key: str) -> None:
        matrix = self.matrix(key)
        size = np.abs(matrix).max()
        if np.abs(matrix - matrix.T).max() > 1e-6 * size:
            raise key_error(key, "is not symmetric. Give each mutual value on both sides.")
        least = np.linalg.eigvalsh(matrix)[0]
        floats = key == "c_f" and np.abs(matrix.sum(axis=1)).max() < 1e-9 * size
        may_be_0 = (key == "r_ohm" and self.matrix("l_h").any()) or floats
        if size and least < (-1e-9 if may_be_0 else 1e-9) * size:
            raise key_error(
                key,
                "must be above 0 for every sequence. In a matrix, the values on the diagonal must "
                "outweigh the mutual ones.",
            )


class Saturation(Table):
    """The saturation of a transformer's core, each limb by itself and on its own rating."""

    knee: float = Field(default=1.1, ge=0.5, le=3)
    """The flux from which on it saturates, over the peak at rated voltage and frequency (ratio)."""
    air_core: float | None = Field(default=None, ge=1e-3, le=3)
    """The core's reactance above the knee (pu). By default, twice `x`."""
    residual: Annotated[float | tuple[float, float, float], Listed] = 0.0
    """The flux that a dead core keeps in each limb (ratio). One number is for limb a, and the other
    two then have minus half of it."""

    @property
    def residuals(self) -> tuple[float, ...]:
        """That of each limb."""
        given = self.residual
        return given if isinstance(given, tuple) else (given, -given / 2, -given / 2)

    @model_validator(mode="after")
    def _below_the_knee(self) -> Self:
        if max(map(abs, self.residuals)) >= self.knee:
            raise key_error("residual", f"must be below the knee, which is {self.knee:g}.")
        return self


class Transformer(TwoEnded):
    """A transformer, whose rated voltages are those of its two buses."""

    power_va: float = Field(ge=1, le=1e10)
    """Its rated power."""
    vector_group: Annotated[str, Field(max_length=20)]
    """Such as "Dyn11", "YNd1" or "Yzn5". The first part is the `from` side; n grounds a star."""
    r: float = Field(default=0.0, ge=0, le=0.5)
    """Its short-circuit resistance, on its own rating (pu)."""
    x: float = Field(ge=1e-5, le=0.9)
    """Its short-circuit reactance, on its own rating (pu)."""
    tap: float = Field(default=1.0, ge=0.5, le=1.5)
    """The turns of the `from` side, over the rated ones (ratio). Above 1, `to` is lower."""
    magnetising: float = Field(default=0.0, ge=0, le=0.3)
    """The reactive current that its core takes at rated voltage, on its own rating (pu)."""
    iron_loss: float = Field(default=0.0, ge=0, le=0.3)
    """The power that its core takes at rated voltage, on its own rating (pu)."""
    saturation: Saturation | None = None
    """How its core saturates. By default it is linear."""
    from_neutral_ohm: float | None = Field(default=None, ge=0, le=1e6)
    """The resistance from the star point of the `from` side to ground. By default, 0."""
    to_neutral_ohm: float | None = Field(default=None, ge=0, le=1e6)
    """The resistance from the star point of the `to` side to ground. By default, 0."""

    @property
    def group(self) -> tuple[str, str, int]:
        """The two windings in lower case, and the clock number."""
        parts = VECTOR_GROUP.fullmatch(self.vector_group.lower().replace(" ", ""))
        if not parts or int(parts[3]) > 11:
            raise key_error(
                "vector_group",
                f"is {self.vector_group!r}. Write D, Y, YN, Z or ZN for the from side, the same in "
                'lower case for the to side, and a clock number from 0 to 11, as in "Dyn11".',
            )
        return parts[1], parts[2], int(parts[3])

    @model_validator(mode="after")
    def _can_be_wound(self) -> Self:
        start, end, clock = self.group
        if re.match(r"\s*[dyz]n?[DYZ]", self.vector_group):
            raise key_error(
                "vector_group", "has its capitals last. They are the from side: write them first."
            )
        if (clock + HOURS[start[0]] + HOURS[end[0]]) % 2:
            kind = "an even" if clock % 2 else "an odd"
            raise key_error("vector_group", f"needs {kind} clock number with those two windings.")
        for side, winding in (("from", start), ("to", end)):
            if getattr(self, f"{side}_neutral_ohm") is not None and "n" not in winding:
                raise key_error(
                    f"{side}_neutral_ohm",
                    f"needs a grounded star point, which {self.vector_group} lacks on that side.",
                )
        return self


class Commanded(Table):
    controlled_by: Word | None = None
    """The inverter that senses across the breaker, and commands it. The first one is "main"."""
    close_s: float = Field(default=0.06, ge=0, le=1)
    """How long the breaker takes to close, once that inverter has commanded it."""
    open_s: float = Field(default=0.04, ge=0, le=1)
    """How long its contacts take to part, likewise. Each pole then opens at its current's zero."""

    @model_validator(mode="after")
    def _times_need_a_controller(self) -> Self:
        for key in () if self.controlled_by else ("close_s", "open_s"):
            if getattr(self, key) != Commanded.model_fields[key].default:
                raise key_error(key, "needs controlled_by: an event works a breaker at once.")
        return self


class Switch(Commanded, TwoEnded):
    """A breaker between two buses of one voltage. Each pole opens at its current's zero."""

    closed: bool = True
    """Whether it is closed at time 0."""


class Demand(Table):
    """New powers for one of the site's `loads`, of the kind "impedance" or "resonant"."""

    load: Word
    """The load's name."""
    p_w: float = Field(ge=0, le=1e10)
    """The active power of all its phases together, at its bus's nominal voltage."""
    q_var: float = Field(default=0.0, ge=-1e10, le=1e10)
    """The reactive power, likewise. Positive is inductive."""


class Consumer(Named):
    """A load at a bus, by the power that it takes at that bus's nominal voltage."""

    bus: Word
    """The bus that it is on."""
    kind: Annotated[Literal["impedance", "resonant", "power", "rectifier"], Folded] = "impedance"
    """"impedance" is a resistor in series with an inductor or a capacitor, and "resonant" all three
    in parallel. "power" keeps its power down to 0.7 pu. "rectifier" is a diode bridge."""
    phases: Word = PHASES
    """Its phases lead to one star point, which "g" grounds: "abc", "abcg", "ag" or "ab"."""
    p_w: float = Field(default=0.0, ge=0, le=1e10)
    """The active power of all its phases together."""
    q_var: float = Field(default=0.0, ge=-1e10, le=1e10)
    """The reactive power of all its phases together. Positive is inductive."""
    quality_factor: float = Field(default=1.0, ge=0.01, le=100)
    """The reactive power that swings within a resonant load, over its active power (ratio)."""
    response_s: float = Field(default=0.02, ge=0.002, le=1000)
    """The lag with which a load of constant power follows its voltage."""
    choke: float = Field(default=0.04, ge=0.005, le=0.3)
    """The reactance before a rectifier, on its own power (pu). It has a quarter as resistance."""
    smoothing_s: float = Field(default=0.04, ge=0.003, le=1)
    """About the time constant of a rectifier's DC capacitor with its load."""

    @model_validator(mode="after")
    def _keys_of_its_kind(self) -> Self:
        check_phases(self.phases, "ag")
        for key, kind in KEYS_OF_KINDS.items():
            if kind != self.kind and getattr(self, key) != Consumer.model_fields[key].default:
                raise key_error(key, f'is for kind = "{kind}". Change that, or remove it.')
        if self.kind in ("resonant", "rectifier") and not self.p_w:
            raise key_error("p_w", f'must be above 0 for kind = "{self.kind}".')
        if self.kind == "rectifier" and self.q_var:
            raise key_error("q_var", "follows from a rectifier's choke. Remove it.")
        return self
