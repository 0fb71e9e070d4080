"""What one source of a case file is. source_sets.py finds its place and its wavelet."""

from typing import Any

from gpu_elastic.errors import InputError
from gpu_elastic.model.points import MOMENTS, Force, Moment
from gpu_elastic.readers.case.places import PLACE
from gpu_elastic.readers.keys import Keys

KEYS = (*PLACE, "force", "moment", "wavelet")


def read_source(keys: Keys, place: dict[str, Any], wavelet: Any) -> Force | Moment:
    common = place | {"wavelet": wavelet}
    if keys.one_of("force", "moment") == "force":
        return Force(force=keys["force"], **common)
    moment = keys.table("moment").allow(list(MOMENTS))
    if not moment.values:
        raise InputError(f"{moment.path} is empty: give xx, zz or xz, or for SH xy or zy")
    tensor: dict[str, Any] = {key: moment.number(key) for key in moment.values}
    return Moment(**tensor, **common)
