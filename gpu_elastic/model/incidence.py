"""The conditions that an incident plane wave puts on the rest of its case."""

from collections.abc import Iterable

from gpu_elastic.errors import InputError
from gpu_elastic.model.conditions import Boundaries, Initial
from gpu_elastic.model.materials import Material, Scalar
from gpu_elastic.model.points import WAVES, PlaneWave


def check(
    key: str,
    wave: PlaneWave,
    motion: str,
    sides: Boundaries,
    initial: Initial,
    materials: Iterable[Material],
) -> None:
    """Raise `InputError` unless the plane wave named ``key`` suits these parts of its case."""
    if WAVES[wave.kind] != motion:
        raise InputError(
            f'{key}.plane_wave.kind = "{wave.kind}" needs physics.motion = "{WAVES[wave.kind]}", '
            f'not "{motion}"'
        )
    subject = f"{key} is a plane wave"
    if motion == "psv" and any(isinstance(material, Scalar) for material in materials):
        raise InputError(f'{subject}, which a Scalar material carries only as kind = "sh"')
    if sides.bottom != "absorbing":
        raise InputError(
            f'{subject}, which comes from below: boundaries.bottom must be "absorbing"'
        )
    if initial != Initial():
        raise InputError(f"{subject}, which sets the field at t = 0 itself: leave out initial")
    if sides.periodic and wave.angle:
        raise InputError(
            f"{subject} at {wave.angle:g} degrees, so it reaches the two sides at different times, "
            'and they cannot be "periodic". Make them "absorbing", or the angle 0'
        )
    allowed = ["absorbing", "periodic"]
    if wave.kind == "sh" and not wave.angle:  # it puts no traction on a vertical side
        allowed.append("free")
    for name in ("left", "right"):
        if getattr(sides, name) not in allowed:
            raise InputError(
                f"{subject}, which does not meet the condition of boundaries.{name}. Make that "
                'side "absorbing". Only a vertical wave allows "periodic", and if it is SH, "free"'
            )
