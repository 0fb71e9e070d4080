"""The [[sources]] of a case file."""

from typing import Any

from gpu_elastic.errors import InputError
from gpu_elastic.model.points import MOMENTS, Force, Moment
from gpu_elastic.readers.case.receivers import PLACE
from gpu_elastic.readers.case.wavelets import read_wavelet
from gpu_elastic.readers.keys import Keys


def read_source(keys: Keys) -> Force | Moment:
    keys.allow([*PLACE, "force", "moment", "wavelet"])
    height = keys.one_of("z", "depth")
    common = {"x": keys["x"], height: keys[height], "name": keys.text("name", "")}
    common["wavelet"] = read_wavelet(keys.table("wavelet"))
    with keys.blamed():
        if keys.one_of("force", "moment") == "force":
            return Force(force=keys["force"], **common)
        moment = keys.table("moment").allow(list(MOMENTS))
        if not moment.values:
            raise InputError(f"{moment.path} is empty: give xx, zz or xz, or for SH xy or zy")
        tensor: dict[str, Any] = {key: moment.number(key) for key in moment.values}
        return Moment(**tensor, **common)
