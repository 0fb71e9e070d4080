"""The case: the complete description of a simulation."""

import os
from collections.abc import Sequence
from dataclasses import InitVar, dataclass, field, fields, replace
from pathlib import Path

from gpu_elastic import checks, limits
from gpu_elastic.errors import InputError
from gpu_elastic.model import incidence, varying
from gpu_elastic.model.bodies import Body, Circle, Ellipse, Polygon
from gpu_elastic.model.checkpoint import Checkpoint
from gpu_elastic.model.conditions import BodyForce, Boundaries, Initial
from gpu_elastic.model.domain import Block, Domain
from gpu_elastic.model.materials import Material, Scalar
from gpu_elastic.model.points import MOMENTS, AnySource, Fibre, Force, Moment, PlaneWave, Receiver
from gpu_elastic.model.settings import SCALARS, TENSORS, Grid, Output, Physics, Snapshots, Time

FLOAT32_ROUNDING = 2.0**-22  # of a time and of the end together, with a little arithmetic
_OPTIONAL_SETTINGS = {"snapshots": Snapshots, "checkpoint": Checkpoint}
_SETTINGS = {
    "time": Time,
    "boundaries": Boundaries,
    "initial": Initial,
    "grid": Grid,
    "output": Output,
    "physics": Physics,
    **_OPTIONAL_SETTINGS,
}


@dataclass(frozen=True, kw_only=True)
class Case:
    """The complete description of a simulation, which solves rho u_tt = div(stress) + f.

    Units are SI, x points right and z points up. A case is immutable, and checks its parts when it
    is made. Vary one with ``dataclasses.replace``, and pass it to `check` or `run`. Only ``domain``
    and ``time`` are required, and the lists are empty by default.

    Args:
        domain: a `Domain` of layers, or a list of `Block` from the top down.
        time: the `Time`, with the duration of the run.
        bodies: inclusions and voids, each a `Circle`, an `Ellipse` or a `Polygon`. They are drawn
            over the domain, later ones on top.
        sources: each a `Force`, a `Moment` or a `PlaneWave`. `run` fires them together, and
            `run_each_source` one at a time.
        receivers: each a `Receiver` at a fixed position.
        spread: each a `Receiver` that moves with the shot: its x is the offset from the source.
        fibres: each a `Fibre`, for distributed acoustic sensing.
        body_forces: each a `BodyForce`.
        boundaries: the `Boundaries`. By default the top is free and the other sides absorb.
        initial: the `Initial` conditions. The default is rest.
        physics: the `Physics`. The default is P-SV motion.
        grid: the `Grid` settings. By default the grids follow the materials and the wavelets.
        output: the `Output` settings. By default receivers record displacement alone.
        snapshots: the `Snapshots` of the wavefield to keep. The default is none.
        checkpoint: the `Checkpoint` settings, for long runs. The default is no checkpoints,
            except when a signal stops the run.
        text: a note that is kept in the result. The default is none. `load_case` puts the case
            file here, and once the case is varied, a first line names the parts that changed.

    Raises:
        InputError: if a part is of the wrong type, or the parts do not fit together.

    Examples:
        >>> import gpu_elastic as ge
        >>> rock = ge.Isotropic(vp=3500.0, vs=2000.0, rho=2500.0)
        >>> case = ge.Case(
        ...     domain=ge.Domain(x=(0.0, 2000.0), layers=[ge.Layer(bottom=-1000.0, material=rock)]),
        ...     time=ge.Time(end=1.0, interval=0.01),
        ...     sources=[ge.Force(x=500.0, depth=0.0, force=(0.0, -1e6), wavelet=ge.Ricker(4.0))],
        ...     receivers=[ge.Receiver(x=x, depth=0.0) for x in (1000.0, 1500.0)],
        ... )
        >>> list(case.materials())
        ['layers[0]']

        The same ground with a tunnel, saved as a case file:

        >>> from dataclasses import replace
        >>> tunnel = ge.Circle(x=1000.0, z=-300.0, radius=50.0, void=True)
        >>> files = replace(case, bodies=[tunnel]).save("tunnel.toml")
        >>> ge.load_case("tunnel.toml").bodies[0].radius
        50.0
    """

    domain: Domain | Sequence[Block]
    time: Time
    bodies: Sequence[Body] = ()
    sources: Sequence[AnySource] = ()
    receivers: Sequence[Receiver] = ()
    spread: Sequence[Receiver] = ()
    fibres: Sequence[Fibre] = ()
    body_forces: Sequence[BodyForce] = ()
    boundaries: Boundaries = field(default_factory=Boundaries)
    initial: Initial = field(default_factory=Initial)
    physics: Physics = field(default_factory=Physics)
    grid: Grid = field(default_factory=Grid)
    output: Output = field(default_factory=Output)
    snapshots: Snapshots | None = None
    checkpoint: Checkpoint | None = None
    text: str = field(default="", repr=False, compare=False)
    _origin: InitVar[varying.Origin | None] = None

    def __post_init__(self, _origin: varying.Origin | None) -> None:
        if not isinstance(self.domain, Domain):
            checks.assign(self, domain=checks.instances("domain", self.domain, Block))
            if not self.domain:
                raise InputError("domain is empty: at least one block is needed")
        checks.assign(
            self,
            bodies=checks.instances("bodies", self.bodies, Circle, Ellipse, Polygon),
            sources=checks.instances("sources", self.sources, Force, Moment, PlaneWave),
            receivers=checks.instances("receivers", self.receivers, Receiver),
            spread=checks.instances("spread", self.spread, Receiver),
            fibres=checks.instances("fibres", self.fibres, Fibre),
            body_forces=checks.instances("body_forces", self.body_forces, BodyForce),
        )
        for key, kind in _SETTINGS.items():
            value = getattr(self, key)
            if value is not None or key not in _OPTIONAL_SETTINGS:
                checks.instance(key, value, kind)
        limits.enforce("the number of bodies", len(self.bodies), limits.BODIES)
        limits.enforce("the number of sources", len(self.sources), limits.SOURCES)
        count = len(self.receivers) + len(self.spread)
        limits.enforce("the number of receivers", count, limits.RECEIVERS)
        if self.spread and not self.sources:
            raise InputError("spread is measured from a shot's source, but sources is empty")
        self._check_snapshots()
        self._check_materials()
        self._check_motion()
        self._check_fluids()
        text = checks.text("text", self.text)
        parts = {f.name: getattr(self, f.name) for f in fields(self) if f.compare}
        origin = varying.origin(text, parts, _origin)
        checks.assign(self, text=origin.marked() if origin else text, _origin=origin)

    def materials(self) -> dict[str, Material]:
        """Return the material of each layer or block from the top down, by its key in the case."""
        if isinstance(self.domain, Domain):
            return {f"layers[{i}]": layer.material for i, layer in enumerate(self.domain.layers)}
        return {f"domain[{i}]": block.material for i, block in enumerate(self.domain)}

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write a case file that `load_case` reads back, and that runs to the same bits.

        Gridded models and long tables go into the folder ``PATH.arrays``, which must stay beside
        it. Defaults are left out.

        Args:
            path: the TOML file to write.
            overwrite: whether existing files may be replaced. The default is False.

        Returns:
            The files that were written, the case file first.

        Raises:
            InputError: if a file exists, or the case has what a case file cannot hold: a function,
                a `Block`, a `Scalar` material or a subclass of your own. Nothing is written.
        """
        from gpu_elastic.model.case_writer import save_case  # which imports this module

        return save_case(self, path, overwrite)

    def solids(self) -> dict[str, Material]:
        """Return the `materials`, fluid or not, and then those of the bodies that are not void."""
        bodies = {f"bodies[{i}]": b.material for i, b in enumerate(self.bodies) if b.material}
        return self.materials() | bodies

    def _check_snapshots(self) -> None:
        if self.snapshots is None:
            return
        if self.snapshots.interval is not None:
            count = self.time.end / self.snapshots.interval
            limits.enforce("time.end / snapshots.interval", count, limits.SNAPSHOTS)
        times = self.snapshots.times or ()
        end = self.time.end
        limits.enforce("the number of snapshots.times", len(times), limits.SNAPSHOTS)
        for t in times:
            if not 0 <= t <= end * (1 + FLOAT32_ROUNDING):
                raise InputError(f"snapshots.times = {t:.8g} is outside 0 to {end:.8g}")
        if max(times, default=0) > end * (1 + 1e-12):  # past the end by float32's rounding
            snapshots = replace(self.snapshots, times=[min(t, end) for t in times])
            checks.assign(self, snapshots=snapshots)

    def _check_materials(self) -> None:
        scalar = [isinstance(material, Scalar) for material in self.solids().values()]
        scalar_equation = any(scalar) and self.physics.motion == "psv"
        if scalar_equation and not all(scalar):
            raise InputError("Scalar and elastic materials cannot share a domain")
        tensors = TENSORS & set(self.output.quantities)
        if scalar_equation and (tensors or self.fibres):
            raise InputError("strain, stress and fibres are not defined in a Scalar material")
        requested = list(self.output.quantities)
        if self.snapshots:
            requested.append(self.snapshots.quantity)
        for name in SCALARS:
            if name in requested and (scalar_equation or self.physics.motion == "sh"):
                where = "in a Scalar material" if scalar_equation else 'when physics.motion is "sh"'
                raise InputError(
                    f"{name} belongs to elastic motion in the plane: there is none {where}"
                )
        count = len(self.materials())
        for i, force in enumerate(self.body_forces):
            if force.layer is not None and force.layer >= count:
                raise InputError(f"body_forces[{i}].layer = {force.layer}: there are {count}")

    def _check_fluids(self) -> None:
        for k, (key, material) in enumerate(self.solids().items()):
            if not material.fluid:
                continue
            if key.startswith("bodies"):
                raise InputError(f"{key} is a fluid (vs = 0), which only a whole layer can be")
            if self.physics.motion == "sh":
                raise InputError(
                    f"{key} is a fluid, which carries no SH waves. Leave it out: to them its floor "
                    "is a free surface"
                )
            for n, force in enumerate(self.body_forces):
                if force.layer in (None, k):
                    raise InputError(
                        f"body_forces[{n}] would act in {key}, a fluid, where only point sources "
                        "can. Give it a solid's layer"
                    )

    def _check_motion(self) -> None:
        """Check that the materials and the sources suit P-SV or SH motion, whichever is set."""
        motion = self.physics.motion
        solids = self.solids()
        for key, material in solids.items():
            if missing := material.missing(motion):
                raise InputError(
                    f"{key}: {missing[0]} is missing, and is needed when physics.motion is "
                    f'"{motion}"'
                )
        for k, source in enumerate(self.sources):
            key = f"sources[{k}]"
            if isinstance(source, PlaneWave):
                incidence.check(key, source, motion, self.boundaries, self.initial, solids.values())
            elif isinstance(source, Force):
                _check_force(key, source, motion)
            else:
                _check_moment(key, source, motion)


def _check_force(key: str, source: Force, motion: str) -> None:
    if isinstance(source.force, float) != (motion == "sh"):
        form = "one number, along y," if motion == "sh" else "a pair of numbers, [x, z],"
        raise InputError(
            f'{key}.force = {source.force} must be {form} as physics.motion is "{motion}"'
        )


def _check_moment(key: str, source: Moment, motion: str) -> None:
    effective = [entry for entry, excited in MOMENTS.items() if excited == motion]
    for entry in MOMENTS:
        if entry not in effective and (value := getattr(source, entry)):
            raise InputError(
                f"{key}.moment.{entry} = {value:g} has no effect, as physics.motion is "
                f'"{motion}": give {", ".join(effective)}'
            )
