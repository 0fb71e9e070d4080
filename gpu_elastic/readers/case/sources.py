"""What one source of a case file is. source_sets.py finds its place and its wavelet."""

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
from gpu_elastic.readers.case.places import PLACE

KEYS = (*PLACE, "force", "moment", "plane_wave", "wavelet")


def read_source(keys: Keys, place: dict[str, Any], wavelet: Any) -> AnySource:
    common = place | {"wavelet": wavelet}
    kind = keys.one_of("force", "moment", "plane_wave")
    if kind == "force":
        return Force(force=keys["force"], **common)
    if kind == "plane_wave":
        wave = keys.table(kind).allow(WAVE_KEYS)
        given: dict[str, Any] = wave.values | {"kind": wave.choice("kind", WAVES)}
        given["motion"] = wave.choice("motion", MOTIONS, MOTIONS[0])
        with wave.blamed():
            return PlaneWave(**given, **common)
    moment = keys.table("moment").allow(list(MOMENTS))
    if not moment.values:
        raise InputError(f"{moment.path} is empty: give xx, zz or xz, or for SH xy or zy")
    tensor: dict[str, Any] = {key: moment.number(key) for key in moment.values}
    return Moment(**tensor, **common)
