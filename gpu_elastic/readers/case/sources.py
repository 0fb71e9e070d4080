"""One source of a case file: a force, a moment tensor or a plane wave."""

from typing import Any

from gpu_elastic.errors import InputError
from gpu_elastic.formats.keys import Keys
from gpu_elastic.model.points import (
    MOMENTS,
    MOTIONS,
    WAVE_KEYS,
    WAVES,
    AnySource,
    Force,
    Moment,
    PlaneWave,
)
from gpu_elastic.readers.case.positions import POINT_KEYS

SOURCE_KINDS = ("force", "moment", "plane_wave")
SOURCE_KEYS = (*POINT_KEYS, *SOURCE_KINDS, "wavelet")


def read_source(keys: Keys, point: dict[str, Any], wavelet: Any) -> AnySource:
    """Read a source's kind and strength. ``point`` holds its position and name."""
    kind = keys.one_of(*SOURCE_KINDS)
    if kind == "force":
        return Force(force=keys["force"], wavelet=wavelet, **point)
    if kind == "plane_wave":
        wave = keys.table(kind).allow(WAVE_KEYS)
        arguments: dict[str, Any] = {
            **wave.values,
            "kind": wave.choice("kind", WAVES),
            "motion": wave.choice("motion", MOTIONS, MOTIONS[0]),
        }
        with wave.error_context():
            return PlaneWave(**arguments, wavelet=wavelet, **point)
    moment = keys.table("moment").allow(MOMENTS)
    if not moment.values:
        raise InputError(f"{moment.path} is empty: give xx, zz or xz, or for SH xy or zy")
    tensor: dict[str, Any] = {key: moment.number(key) for key in moment.values}
    return Moment(**tensor, wavelet=wavelet, **point)
