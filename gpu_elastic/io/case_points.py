"""The [[sources]], [[receivers]] and [[fibres]] of a case file."""

from gpu_elastic.io.keys import Keys
from gpu_elastic.model.points import Fibre, Force, Moment, Receiver
from gpu_elastic.model.wavelets import Ricker


def read_source(keys: Keys) -> Force | Moment:
    keys.allow(["name", "x", "z", "depth", "force", "moment", "wavelet"])
    keys.table("wavelet").choice("kind", ["ricker"])
    wavelet = keys.table("wavelet").without("kind").build(Ricker)
    place = keys.without("force", "moment", "wavelet").values
    with keys.blamed():
        if keys.one_of("force", "moment") == "force":
            return Force(force=keys["force"], wavelet=wavelet, **place)
        return Moment(wavelet=wavelet, **keys.table("moment").values, **place)


def read_receivers(entries: list[Keys]) -> list[Receiver]:
    return [keys.build(Receiver) for keys in entries]


def read_fibre(keys: Keys) -> Fibre:
    return keys.build(Fibre)
