"""The wavelet of a source in a case file."""

from typing import Any

import numpy as np

from gpu_elastic import checks
from gpu_elastic.errors import within
from gpu_elastic.formats import motions
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables.columns import TABLE_KEYS
from gpu_elastic.model import wavelets
from gpu_elastic.model.record import record_from_keys
from gpu_elastic.readers.case import series

_WAVELETS: dict[str, Any] = {
    "ricker": wavelets.Ricker,
    "gaussian": wavelets.Gaussian,
    "gaussian_derivative": wavelets.GaussianDerivative,
    "gaussian_integral": wavelets.GaussianIntegral,
    "tone_burst": wavelets.ToneBurst,
}


def read_wavelet(keys: Keys) -> wavelets.Wavelet:
    """Return the wavelet that a table describes. With a file, its ``kind`` may be left out."""
    default_kind = None
    if "kind" not in keys and motions.is_record(keys):
        default_kind = "record"
    elif "file" in keys:
        default_kind = "sampled"
    kind = keys.choice("kind", [*_WAVELETS, "sampled", "record"], default_kind)
    keys = keys.without("kind")
    if kind == "record":
        return record_from_keys(keys)
    if kind == "sampled":
        return _read_sampled(keys)
    return keys.build(_WAVELETS[kind])


def _read_sampled(keys: Keys) -> wavelets.Sampled:
    from_file = keys.one_of("file", "values") == "file"
    sample_keys = [*TABLE_KEYS, "wrapped"] if from_file else ["values", "times"]
    keys.allow([*sample_keys, "interval", "delay"])
    with keys.error_context(), np.errstate(all="ignore"):
        if from_file:
            times, values = series.read_samples(keys)
        else:
            values = np.array(keys.numbers("values"))
            has_times = keys.one_of("times", "interval") == "times"
            times = np.array(keys.numbers("times")) if has_times else None
        if times is None:
            times = checks.positive("interval", keys["interval"]) * np.arange(values.size)
        name = keys.text("file", "")
        delay = keys.number("delay", 0.0)
        with within(name):
            return wavelets.Sampled(times + delay, values, name)
