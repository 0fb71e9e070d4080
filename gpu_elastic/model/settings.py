"""The settings of a case: its physics, grid, duration and output."""

from collections.abc import Sequence
from dataclasses import dataclass

from gpu_elastic import checks, limits
from gpu_elastic.errors import InputError

SCALARS = ("pressure", "divergence", "rotation")
QUANTITIES = ("displacement", "velocity", "acceleration", "strain", "stress", *SCALARS)
TENSORS = frozenset(("strain", "stress"))


class Unstated(int):
    """An order of accuracy that the user left at its default. `dataclasses.replace` keeps it so."""


DEFAULT_ORDER = Unstated(10)


@dataclass(frozen=True, kw_only=True)
class Physics:
    """The kind of wave motion, and the reference frequency of attenuation.

    Args:
        motion: "psv" (the default) for P, SV and Rayleigh waves in plane strain, with the
            components x and z; or "sh" for SH and Love waves, with the component y alone.
        q_frequency: the frequency in Hz at which a lossy material has its stated phase speeds. The
            default is the sources' dominant frequency.

    Examples:
        >>> import gpu_elastic as ge
        >>> ge.Physics(motion="sh", q_frequency=1.0)
        Physics(motion='sh', q_frequency=1.0)
    """

    motion: str = "psv"
    q_frequency: float | None = None

    def __post_init__(self) -> None:
        checks.validate_optional(self, q_frequency=checks.positive)
        checks.assign(self, motion=checks.choice("motion", self.motion, ["psv", "sh"]))


@dataclass(frozen=True, kw_only=True)
class Grid:
    """The settings from which the finite-difference grids are chosen.

    By default each layer's spacing follows from its slowest wave and the sources' highest
    frequency. `check` shows the grids without running.

    Args:
        order: the order of accuracy in space: 4, 6 or 10. The default is 10, or 6 for blocks that
            are too small for that.
        closure: the boundary closure at order 6: "full-step" (the default), or "mattsson", as in
            Zhang and Wang (2021). Giving one implies order 6.
        points_per_wavelength: grid points in a wavelength of each layer's slowest body wave at
            ``max_frequency``. The default is 12 at order 4 and 8 at order 6. At order 10 it is 5,
            or more where guided waves, long paths or bodies need it.
        max_frequency: the highest frequency to resolve, in Hz. The default comes from the
            wavelets: 2.5 times a `Ricker`'s frequency. A wavelet that is a plain function needs
            this or ``spacing``.
        spacing: the finest layer's grid spacing in metres, instead of ``points_per_wavelength``.
            The default is none.
        precision: "float64" (the default) or "float32".
        absorbing_width: the width of the absorbing layers in metres. They lie outside the domain.
            The default comes from the longest wavelength.
        coarsen: whether faster layers get coarser grids. The default is True.
        split: whether a layer of gridded material is cut into blocks where its speeds allow a
            coarser grid. The default is True.
        smooth_surfaces: whether surfaces are smoothed to what the grid resolves. The default is
            False.
        accuracy: a relative L2 error of the traces, such as 0.01 for 1%. The run refines the grids
            that the other settings give until its estimate of the error is below this. The default
            is no refinement.

    Examples:
        >>> import gpu_elastic as ge
        >>> grid = ge.Grid(max_frequency=25.0, precision="float32")
        >>> grid.order, grid.stated
        (10, False)
        >>> ge.Grid(order=6, spacing=5.0).stated
        True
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
        checks.validate_optional(
            self,
            points_per_wavelength=checks.positive,
            max_frequency=checks.positive,
            spacing=checks.positive,
            absorbing_width=checks.positive,
            accuracy=checks.positive,
        )
        if self.accuracy is not None and self.accuracy >= 1:
            raise InputError(f"accuracy = {self.accuracy:g} must be under 1: for 1%, give 0.01")
        if self.spacing is not None and self.points_per_wavelength is not None:
            raise InputError(
                f"spacing = {self.spacing:g} and points_per_wavelength = "
                f"{self.points_per_wavelength:g} both set the resolution: give one"
            )
        checks.validate(self, coarsen=checks.flag, split=checks.flag, smooth_surfaces=checks.flag)

    @property
    def stated(self) -> bool:
        """Whether the resolution is set by ``spacing`` or ``points_per_wavelength``."""
        return bool(self.spacing or self.points_per_wavelength)


@dataclass(frozen=True, kw_only=True)
class Time:
    """The duration of a run, the sampling of its traces, and a bound on its time step.

    Args:
        end: the time in seconds at which the run ends. It starts at t = 0.
        interval: the sampling interval of the receivers and fibres in seconds, at most ``end``.
            The default is every time step.
        step: the longest time step allowed, in seconds. The default is just under the stability
            limit. The step is shortened so that a whole number of them fills the run.

    Examples:
        >>> import gpu_elastic as ge
        >>> ge.Time(end=2.0, interval=0.004)
        Time(end=2.0, interval=0.004, step=None)
    """

    end: float
    interval: float | None = None
    step: float | None = None

    def __post_init__(self) -> None:
        checks.validate(self, end=checks.positive)
        checks.validate_optional(self, interval=checks.positive, step=checks.positive)
        if self.interval is not None:
            limits.enforce("end / interval", self.end / self.interval, limits.SAMPLES)
            if self.interval > self.end:
                raise InputError(f"interval = {self.interval:g} exceeds end = {self.end:g}")
        if self.step is not None:
            limits.enforce("end / step", self.end / self.step, limits.STEPS)


@dataclass(frozen=True, kw_only=True)
class Snapshots:
    """A request to save the whole wavefield at some times, without the absorbing layers.

    Give either ``interval`` or ``times``. Each snapshot is taken at the nearest time step.

    Args:
        interval: the time between snapshots in seconds, from t = 0.
        times: the times of the snapshots in seconds, from 0 to the end of the run.
        quantity: "displacement" (the default, in m) or "velocity" (m/s). P-SV motion also has
            "pressure" (Pa), "divergence" and "rotation" (rad), with the signs given in `Output`.
        stride: keep about every n-th grid point in each direction. The default is 1.

    Examples:
        >>> import gpu_elastic as ge
        >>> movie = ge.Snapshots(interval=0.02, quantity="velocity", stride=2)
        >>> ge.Snapshots(times=[0.5, 1.0]).times
        (0.5, 1.0)
    """

    interval: float | None = None
    times: Sequence[float] | None = None
    quantity: str = "displacement"
    stride: int = 1

    def __post_init__(self) -> None:
        if (self.interval is None) == (self.times is None):
            raise InputError("give either interval or times")
        checks.validate_optional(self, interval=checks.positive)
        if self.times is not None:
            times = tuple(checks.number("times", t) for t in checks.listed("times", self.times))
            if not times:
                raise InputError("times is empty")
            checks.assign(self, times=times)
        quantity = checks.choice("quantity", self.quantity, ["displacement", "velocity", *SCALARS])
        checks.assign(self, quantity=quantity, stride=checks.integer("stride", self.stride))


@dataclass(frozen=True, kw_only=True)
class Output:
    """The choice of what a result holds, beside any snapshots.

    Args:
        quantities: what the receivers record. "displacement" (m) is the default, and is always
            included. The others are "velocity" (m/s), "acceleration" (m/s^2), "strain" (positive in
            extension) and "stress" (Pa, positive in tension). P-SV motion also has "pressure" (Pa,
            positive in compression), "divergence" (positive in expansion) and "rotation" (rad,
            positive anticlockwise).
        energy: whether to record the discrete energy, in J/m. The default is False.
        energy_interval: the time between records of the energy, in seconds. It needs ``energy``.
            The default gives about 200 records.
        model: whether to save the material as it was gridded. The default is False.

    Examples:
        >>> import gpu_elastic as ge
        >>> ge.Output(quantities=["stress", "velocity"], energy=True).quantities
        ('displacement', 'velocity', 'stress')
    """

    quantities: Sequence[str] = ("displacement",)
    energy: bool = False
    energy_interval: float | None = None
    model: bool = False

    def __post_init__(self) -> None:
        requested = checks.listed("quantities", self.quantities)
        names = {"displacement", *(checks.choice("quantities", q, QUANTITIES) for q in requested)}
        checks.assign(self, quantities=tuple(q for q in QUANTITIES if q in names))
        checks.validate(self, energy=checks.flag, model=checks.flag)
        checks.validate_optional(self, energy_interval=checks.positive)
        if not self.energy and self.energy_interval is not None:
            raise InputError(f"energy_interval = {self.energy_interval:g} needs energy = true")
