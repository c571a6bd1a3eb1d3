"""The tables that go beyond a sine and events: harmonics, recordings, profiles and captures."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.table import Folded, Listed, Table, Word, key_error, nearest
from hil.core.files.tables import FileName
from plant.site_settings import Commanded

PROFILE_KEYS = ("p_ref", "q_ref", "grid_voltage", "grid_frequency_hz", "grid_angle_deg")

Side = Annotated[Literal["primary", "secondary"], Folded]


class Harmonic(Table):
    """A balanced harmonic. `size` is relative to the fundamental; the angle is that of phase a."""

    order: int = Field(ge=2, le=100)
    """The order of the harmonic. It must not be a multiple of 3."""
    size: float = Field(ge=0, le=1)
    """Its amplitude, relative to the fundamental (ratio)."""
    angle_deg: float = Field(default=0.0, ge=-360, le=360)
    """Its angle in phase a."""

    @model_validator(mode="after")
    def _can_flow(self) -> Self:
        if self.order % 3 == 0:
            raise key_error(
                "order", "is a multiple of 3, which three wires do not carry. Remove it."
            )
        return self


class FromFile(Table):
    file: FileName
    """The [file](recordings.md#reading). A relative path counts from the scenario's folder."""
    encoding: str | None = None
    """The code page of its text, such as "cp1251", if that is not Unicode."""


class Recorded(FromFile):
    """The part from `from_s` to `to_s` of a recording is the grid's source from `start_s` on.

    `voltage_v` is the line-to-line RMS voltage that is 1 pu, on the given `side`.
    """

    channels: Annotated[tuple[str | int, ...], Listed] = ()
    """The channels for a, b and c, or for ab and bc. By default, the bench finds them."""
    line_to_line: bool | None = None
    """Whether the channels are line voltages. By default, found from their names."""
    side: Side | None = None
    """The side of the transformer to take the values on. By default, as they are stored."""
    voltage_v: float | None = Field(default=None, gt=0)
    """The line-to-line RMS voltage that is 1 pu. By default, that of the first cycles."""
    from_s: float = Field(default=0.0, ge=0, le=1e9)
    """Where the replayed part begins, counted from the record's first sample."""
    to_s: float | None = Field(default=None, gt=0)
    """Where the replayed part ends. By default, at the end of the record."""
    start_s: float = Field(default=0.0, ge=0, le=1e9)
    """When the replay begins in the run."""
    remove_offset: bool = False
    """Whether to take off the recorder's DC offset."""

    @model_validator(mode="after")
    def _three(self) -> Self:
        if self.channels and not 2 <= len(set(self.channels)) == len(self.channels) <= 3:
            raise key_error(
                "channels",
                "must be three different ones, in the order a, b, c, or the line voltages ab, bc.",
            )
        return self


class Source(Commanded):
    harmonics: Annotated[tuple[Harmonic, ...], Listed] = Field(default=(), max_length=50)
    """Balanced harmonics of the source."""
    recording: Recorded | None = None
    """A record that is replayed as the source."""

    bus: Word | None = None
    """Where `[line]`, its breaker and the source connect. By default, the first inverter's bus."""
    nominal_frequency_hz: float | None = Field(default=None, ge=10, le=1000)
    """The frequency that the site is built for. An inverter of another rated one is refused."""


class Profile(FromFile):
    """Its time 0 is `start_s` of the run. `columns` has the column for each key."""

    columns: dict[Word, str | int] = Field(default_factory=dict)
    """The column's name or number for each input. By default, found from the headings."""
    interpolation: Annotated[Literal["linear", "step"], Folded] = "linear"
    """How an input goes from one row to the next."""
    start_s: float = Field(default=0.0, ge=-1e10, le=1e9)
    """The time in the run at which the file's time 0 lies."""
    inverter: Word | None = None
    """The inverter that gets the set points. By default, the main one."""

    @model_validator(mode="after")
    def _known_inputs(self) -> Self:
        for key in self.columns.keys() - PROFILE_KEYS:
            raise key_error(
                f"columns.{key}", f"cannot follow a profile. {nearest(key, list(PROFILE_KEYS))}"
            )
        return self


class ErrorLimits(Table):
    """A limit that is given holds for every channel. Those in per unit also have defaults."""

    largest: float | None = Field(default=None, gt=0)
    """The limit of the largest error (that of the signal)."""
    mean: float | None = Field(default=None, gt=0)
    """The limit of the mean error, of either sign (that of the signal)."""
    mean_absolute: float | None = Field(default=None, gt=0)
    """The limit of the mean absolute error (that of the signal)."""
    rms: float | None = Field(default=None, gt=0)
    """The limit of the RMS error, which no moving mean smooths (that of the signal)."""


class CaptureCheck(Table):
    """How far the model may be from a capture."""

    before: ErrorLimits = Field(default_factory=ErrorLimits)
    """The limits before the first event."""
    during: ErrorLimits = Field(default_factory=ErrorLimits)
    """The limits from each event to the next."""
    after: ErrorLimits = Field(default_factory=ErrorLimits)
    """The limits after the last event."""
    events_s: Annotated[tuple[float, ...] | None, Listed] = Field(default=None, max_length=1000)
    """The times of the run at which events begin and end. By default, the scenario's."""
    skip_s: float = Field(default=0.02, ge=0)
    """How much is left out after a step of the grid."""
    skip_after_s: float = Field(default=0.06, ge=0)
    """How much is left out after the step that ends the events."""
    average_s: float | None = Field(default=None, ge=0, le=60)
    """The length of the moving mean of the error. By default, one cycle."""


def _table_if_true(given: Any) -> Any:
    return {} if given is True else None if given is False else given


class Capture(FromFile):
    """`channels` has the signal for each channel, and `scale` its SI units for each of the file's.

    Its time 0 is `offset_s` of the run; by default, wherever it fits best.
    """

    channels: dict[str, Word] = Field(default_factory=dict, max_length=20)
    """The signal for each channel's name or number. By default, found from the names."""
    scale: dict[str, float] = Field(default_factory=dict)
    """For each channel, the factor that converts the file's values to SI units (ratio)."""
    side: Side | None = None
    """The side of the transformer to take the values on. By default, as they are stored."""
    offset_s: float | None = None
    """The time in the run at which the file's time 0 lies. By default, where it fits best."""
    check: Annotated[CaptureCheck | None, BeforeValidator(_table_if_true)] = None
    """`true` or a table makes the capture [a check](recordings.md#a-capture-as-a-check)."""

    @model_validator(mode="after")
    def _scales_are_used(self) -> Self:
        for name in self.scale.keys() - self.channels.keys():
            raise key_error(
                f"scale.{name}", "is not among the channels. Add it there, spelt alike."
            )
        return self
