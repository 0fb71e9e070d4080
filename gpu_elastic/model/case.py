"""A whole simulation, described."""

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


@dataclass(frozen=True, kw_only=True)
class Case:
    """Everything that defines a run of rho u_tt = div(stress) + f.

    ``domain`` is a `Domain` of layers, or a list of `Block` from the top down. ``bodies`` are
    drawn over it, later ones on top. ``text`` is kept in the result; `load_case` puts the case
    file there. Vary a case with `dataclasses.replace`: a case file's text then gains a first line
    that names the parts which it no longer describes. The receivers of ``spread`` move with each
    shot: their x is measured from its source.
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
        for kind in (Time, Boundaries, Initial, Grid, Output, Physics, Snapshots, Checkpoint):
            key = kind.__name__.lower()
            if getattr(self, key) is not None or kind not in (Snapshots, Checkpoint):
                checks.instance(key, getattr(self, key), kind)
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
        """The material of each layer or block from the top down, by its key in the case."""
        if isinstance(self.domain, Domain):
            return {f"layers[{i}]": layer.material for i, layer in enumerate(self.domain.layers)}
        return {f"domain[{i}]": block.material for i, block in enumerate(self.domain)}

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write a case file that `load_case` reads back, and that runs to the same bits.

        Gridded models and long tables go into the folder ``PATH.arrays`` beside it. Returns the
        files, the case file first.

        Raises:
            InputError: naming what a case file cannot hold, such as functions. Nothing is written.
        """
        from gpu_elastic.model.case_writer import save_case  # which imports this module

        return save_case(self, path, overwrite)

    def solids(self) -> dict[str, Material]:
        """`materials`, and then those of the bodies."""
        bodies = {f"bodies[{i}]": b.material for i, b in enumerate(self.bodies) if b.material}
        return self.materials() | bodies

    def _check_snapshots(self) -> None:
        if self.snapshots is None:
            return
        if self.snapshots.interval is not None:
            count = self.time.end / self.snapshots.interval
            limits.enforce("time.end / snapshots.interval", count, limits.SNAPSHOTS)
        times, end = self.snapshots.times or (), self.time.end
        limits.enforce("the number of snapshots.times", len(times), limits.SNAPSHOTS)
        for t in times:
            if not 0 <= t <= end * (1 + FLOAT32_ROUNDING):
                raise InputError(f"snapshots.times = {t:.8g} is outside 0 to {end:.8g}")
        if max(times, default=0) > end * (1 + 1e-12):
            snapshots = replace(self.snapshots, times=[min(t, end) for t in times])
            checks.assign(self, snapshots=snapshots)

    def _check_materials(self) -> None:
        scalar = [isinstance(material, Scalar) for material in self.solids().values()]
        mute = any(scalar) and self.physics.motion == "psv"
        if mute and not all(scalar):
            raise InputError("Scalar and elastic materials cannot share a domain")
        tensors = TENSORS & set(self.output.quantities)
        if mute and (tensors or self.fibres):
            raise InputError("strain, stress and fibres are not defined in a Scalar material")
        asked = [*self.output.quantities, self.snapshots and self.snapshots.quantity]
        for name in (name for name in SCALARS if name in asked):
            if mute or self.physics.motion == "sh":
                where = "in a Scalar material" if mute else 'when physics.motion is "sh"'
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
        motion = self.physics.motion
        setting = f'physics.motion is "{motion}"'
        for key, material in self.solids().items():
            if missing := material.missing(motion):
                raise InputError(f"{key}: {missing[0]} is missing, and is needed when {setting}")
        for k, source in enumerate(self.sources):
            if isinstance(source, PlaneWave):
                rest = motion, self.boundaries, self.initial, self.solids().values()
                incidence.check(f"sources[{k}]", source, *rest)
                continue
            if isinstance(source, Force):
                if isinstance(source.force, float) != (motion == "sh"):
                    form = (
                        "one number, along y," if motion == "sh" else "a pair of numbers, [x, z],"
                    )
                    raise InputError(
                        f"sources[{k}].force = {source.force} must be {form} as {setting}"
                    )
                continue
            for key in (key for key, own in MOMENTS.items() if own != motion):
                if value := getattr(source, key):
                    raise InputError(
                        f"sources[{k}].moment.{key} = {value:g} has no effect, as {setting}: "
                        f"give {', '.join(key for key, own in MOMENTS.items() if own == motion)}"
                    )
