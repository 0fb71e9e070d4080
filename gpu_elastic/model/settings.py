"""How finely to compute, for how long, and what to keep."""

from collections.abc import Sequence
from dataclasses import dataclass

from gpu_elastic import checks, limits
from gpu_elastic.errors import InputError

SCALARS = ("pressure", "divergence", "rotation")
QUANTITIES = ("displacement", "velocity", "acceleration", "strain", "stress", *SCALARS)
TENSORS = frozenset(("strain", "stress"))


class Unstated(int):
    """An order that the user left to us. `dataclasses.replace` keeps it so."""


DEFAULT_ORDER = Unstated(10)


def _optional_positive(owner: object, *keys: str) -> None:
    for key in keys:
        if getattr(owner, key) is not None:
            checks.assign(owner, **{key: checks.positive(key, getattr(owner, key))})


@dataclass(frozen=True, kw_only=True)
class Physics:
    """``motion`` is "psv", in the plane (x, z), or "sh", along y alone.

    ``q_frequency`` is where a lossy material has its stated speeds, in Hz. The default is the
    sources' dominant frequency.
    """

    motion: str = "psv"
    q_frequency: float | None = None

    def __post_init__(self) -> None:
        _optional_positive(self, "q_frequency")
        checks.assign(self, motion=checks.choice("motion", self.motion, ["psv", "sh"]))


@dataclass(frozen=True, kw_only=True)
class Grid:
    """How grids are chosen.

    Attributes:
        order: 4, 6 or 10. The default is 10, or 6 for blocks too small for that.
        closure: "full-step" (the default) or "mattsson", the paper's. It implies order 6.
        points_per_wavelength: of each layer's slowest bulk wave at ``max_frequency``. The default
            is 8 at order 6 and 12 at order 4. At order 10 it is 5, or more where guided waves,
            long paths or bodies need it.
        max_frequency: in Hz. The default comes from the sources.
        spacing: instead of points per wavelength, the finest layer's spacing in metres.
        precision: "float64" or "float32".
        absorbing_width: in metres. The default comes from the longest wavelength.
        coarsen: whether faster layers get coarser grids.
        split: whether layers of gridded material are cut into blocks that can coarsen.
        smooth_surfaces: whether surfaces are smoothed to what the grid resolves.
        accuracy: a run refines the grids until its estimate of the traces' relative L2 error is
            below this. It starts from those that the other settings give.
    """

    order: int = DEFAULT_ORDER
    closure: str | None = None
    points_per_wavelength: float | None = None
    max_frequency: float | None = None
    spacing: float | None = None
    precision: str = "float64"
    absorbing_width: float | None = None
    coarsen: bool = True
    split: bool = True
    smooth_surfaces: bool = False
    accuracy: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.order, Unstated):
            checks.assign(self, order=Unstated(6) if self.closure else DEFAULT_ORDER)
        else:
            checks.assign(self, order=checks.choice("order", self.order, [4, 6, 10]))
        precision = checks.choice("precision", self.precision, ["float64", "float32"])
        checks.assign(self, precision=precision)
        if self.closure is not None:
            closure = checks.choice("closure", self.closure, ["full-step", "mattsson"])
            checks.assign(self, closure=closure)
            if self.order != 6:
                raise InputError(f"closure = '{self.closure}' applies to order 6 only")
        _optional_positive(
            self, "points_per_wavelength", "max_frequency", "spacing", "absorbing_width"
        )
        _optional_positive(self, "accuracy")
        if self.accuracy is not None and self.accuracy >= 1:
            raise InputError(f"accuracy = {self.accuracy:g} must be under 1: for 1%, give 0.01")
        if self.spacing is not None and self.points_per_wavelength is not None:
            raise InputError(
                f"spacing = {self.spacing:g} and points_per_wavelength = "
                f"{self.points_per_wavelength:g} both set the resolution: give one"
            )
        for key in ("coarsen", "split", "smooth_surfaces"):
            checks.assign(self, **{key: checks.flag(key, getattr(self, key))})

    @property
    def stated(self) -> bool:
        """Whether the user has set the resolution."""
        return bool(self.spacing or self.points_per_wavelength)


@dataclass(frozen=True, kw_only=True)
class Time:
    """The run goes from t = 0 to ``end``, in seconds.

    Receivers are sampled every ``interval`` (default: every step). ``step`` is the longest time
    step allowed (default: just under the stability limit); a whole number of steps fills the run.
    """

    end: float
    interval: float | None = None
    step: float | None = None

    def __post_init__(self) -> None:
        checks.assign(self, end=checks.positive("end", self.end))
        _optional_positive(self, "interval", "step")
        if self.interval is not None:
            limits.enforce("end / interval", self.end / self.interval, limits.SAMPLES)
            if self.interval > self.end:
                raise InputError(f"interval = {self.interval:g} exceeds end = {self.end:g}")
        if self.step is not None:
            limits.enforce("end / step", self.end / self.step, limits.STEPS)


@dataclass(frozen=True, kw_only=True)
class Snapshots:
    """The whole field, every ``interval`` seconds from 0 or at ``times``, at the nearest step.

    ``quantity`` is "displacement", "velocity", "pressure", "divergence" or "rotation".
    ``stride`` keeps about every n-th grid point.
    """

    interval: float | None = None
    times: Sequence[float] | None = None
    quantity: str = "displacement"
    stride: int = 1

    def __post_init__(self) -> None:
        if (self.interval is None) == (self.times is None):
            raise InputError("give either interval or times")
        _optional_positive(self, "interval")
        if self.times is not None:
            times = tuple(checks.number("times", t) for t in checks.listed("times", self.times))
            if not times:
                raise InputError("times is empty")
            checks.assign(self, times=times)
        checks.assign(
            self, quantity=checks.choice("quantity", self.quantity, [*QUANTITIES[:2], *SCALARS])
        )
        checks.assign(self, stride=checks.whole("stride", self.stride))


@dataclass(frozen=True, kw_only=True)
class Output:
    """What the result holds.

    Attributes:
        quantities: what receivers record beside displacement, which they always do:
            "velocity", "acceleration", "strain", "stress", "pressure", "divergence", "rotation".
        energy: whether to record the discrete energy.
        energy_interval: seconds between its records. The default gives about 200.
        model: whether to save the material as gridded.
    """

    quantities: Sequence[str] = ("displacement",)
    energy: bool = False
    energy_interval: float | None = None
    model: bool = False

    def __post_init__(self) -> None:
        asked = checks.listed("quantities", self.quantities)
        names = {"displacement", *(checks.choice("quantities", q, QUANTITIES) for q in asked)}
        checks.assign(self, quantities=tuple(q for q in QUANTITIES if q in names))
        for key in ("energy", "model"):
            checks.assign(self, **{key: checks.flag(key, getattr(self, key))})
        _optional_positive(self, "energy_interval")
        if not self.energy and self.energy_interval is not None:
            raise InputError(f"energy_interval = {self.energy_interval:g} needs energy = true")
