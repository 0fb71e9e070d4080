"""The wavelet of a source in a case file."""

from contextlib import nullcontext
from typing import Any

import numpy as np

from gpu_elastic import checks
from gpu_elastic.errors import within
from gpu_elastic.formats import motions
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables.columns import TABLE_KEYS
from gpu_elastic.model import wavelets
from gpu_elastic.readers.case import series

_WAVELETS: dict[str, Any] = {
    "ricker": wavelets.Ricker,
    "gaussian": wavelets.Gaussian,
    "gaussian_derivative": wavelets.GaussianDerivative,
    "gaussian_integral": wavelets.GaussianIntegral,
    "tone_burst": wavelets.ToneBurst,
}


def read_wavelet(keys: Keys) -> wavelets.Wavelet:
    usual = "sampled" if "file" in keys else None
    if "kind" not in keys and motions.is_record(keys):
        usual = "record"
    kind, keys = keys.choice("kind", [*_WAVELETS, "sampled", "record"], usual), keys.without("kind")
    if kind == "record":
        return motions.read_motion(keys)
    if kind != "sampled":
        return keys.build(_WAVELETS[kind])
    source = keys.one_of("file", "values")
    own = [*TABLE_KEYS, "wrapped"] if source == "file" else ["values", "times"]
    keys.allow([*own, "interval", "delay"])
    with keys.blamed(), np.errstate(all="ignore"):
        if source == "file":
            times, values = series.read_samples(keys)
        else:
            values = np.array(keys.numbers("values"))
            timed = keys.one_of("times", "interval") == "times"
            times = np.array(keys.numbers("times")) if timed else None
        if times is None:
            times = checks.positive("interval", keys["interval"]) * np.arange(values.size)
        name, delay = keys.text("file", ""), keys.number("delay", 0.0)
        with within(name) if name else nullcontext():
            return wavelets.Sampled(times + delay, values, name)
