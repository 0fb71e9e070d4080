"""The error of a result's traces, from their distance to those of a finer run."""

import io
import math
import shutil
from collections.abc import Iterator
from dataclasses import dataclass

import h5py
import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.operators import lagrange
from gpu_elastic.results import storage
from gpu_elastic.results.result import Result, numbered_groups, opened, stream

# A run 1.5 times finer keeps 2/3 of a first-order error and next to none of a high-order one, so
# twice the distance is 0.67 to 2 times the error.
SAFETY_FACTOR = 2.0
AMPLITUDE_FLOOR = 1e-2  # of the strongest receiver: a weaker one's error is relative to this much
STENCIL_WIDTH = 10  # samples, to interpolate in time
BATCH_VALUES = 2**21  # values that are read at once


@dataclass(frozen=True)
class ErrorEstimate:
    """The estimated relative L2 errors of a result's traces.

    Attributes:
        series: The error of each dataset of traces, by its path in the result file.
        receivers: The error at each receiver, which is the largest over its quantities.
        names: The receivers' names.
        model_error: The part of those errors that a finer grid keeps, such as that of the
            fit to a constant Q.
    """

    series: dict[str, float]
    receivers: Array
    names: list[str]
    model_error: float = 0.0

    @property
    def error(self) -> float:
        """The largest error of any dataset."""
        return max(self.series.values())

    def including(self, unseen: float) -> "ErrorEstimate":
        """Add in quadrature an independent error that the comparison of two runs cannot show."""
        series = {key: math.hypot(error, unseen) for key, error in self.series.items()}
        return ErrorEstimate(series, np.hypot(self.receivers, unseen), self.names, unseen)

    def __str__(self) -> str:
        text = percent(self.error)
        if len(self.series) > 1:
            key = max(self.series, key=self.series.__getitem__)
            quantity = key.partition("/")[2].replace("/", " ")
            text += f" in {quantity}, the worst quantity"
        if self.names:
            worst = int(self.receivers.argmax())
            text += f"; {percent(self.receivers[worst])} at {self.names[worst]}, the worst receiver"
        return text


def percent(value: float) -> str:
    """Format a fraction as a percentage with two significant digits."""
    return np.format_float_positional(100 * value, 2, fractional=False, trim="-") + "%"


def between(result: Result, finer: Result) -> ErrorEstimate:
    """Estimate the errors of all receivers and fibres, by comparison with a finer run."""
    series = {}
    receivers = np.zeros(len(result.names))
    with opened(result) as file, opened(finer) as finer_file:
        for key in _trace_datasets(file):
            misfits, norms = _squared_norms(file[key], result.time, finer_file[key], finer.time)
            largest = max(norms.max(), np.finfo(float).tiny)
            series[key] = SAFETY_FACTOR * float(np.sqrt(misfits.sum() / max(norms.sum(), largest)))
            if key.startswith("receivers/"):
                floored_norms = np.maximum(norms, AMPLITUDE_FLOOR**2 * largest)
                receivers = np.maximum(receivers, SAFETY_FACTOR * np.sqrt(misfits / floored_norms))
    return ErrorEstimate(series, receivers, result.names)


def with_estimate(result: Result, estimate: ErrorEstimate, lines: list[str]) -> Result:
    """Return the result with its estimate and more lines of summary. A file is replaced at once."""
    if result.path is None:
        memory = io.BytesIO(stream(result).read())
        _write(memory, estimate, lines)
        return Result(memory)
    with storage.Draft(result.path) as draft:
        with opened(result), stream(result) as source:
            shutil.copyfileobj(source, draft)
        draft.verify()
        _write(draft, estimate, lines)
        draft.publish()
    return Result(result.path)


def _write(target: io.IOBase, estimate: ErrorEstimate, lines: list[str]) -> None:
    with h5py.File(target, "r+") as file:
        summary = "\n".join([file.attrs["summary"], *lines])
        file.attrs.update(error_estimate=estimate.error, summary=summary)
        for key, error in estimate.series.items():
            file[key].attrs["error_estimate"] = error
        dataset = file["receivers"].create_dataset("error_estimate", data=estimate.receivers)
        dataset.attrs.update(units="1", coordinates="name x z")
        dataset.dims[0].attach_scale(file["receivers/receiver"])


def _trace_datasets(file: h5py.File) -> Iterator[str]:
    """Yield the path of each dataset that holds traces of receivers or fibres."""
    for group in (file["receivers"], *numbered_groups(file, "fibres")):
        for dataset in group.values():
            if dataset.ndim > 1 and dataset.size:
                yield dataset.name.removeprefix("/")


def _squared_norms(
    coarse: h5py.Dataset, times: Array, fine: h5py.Dataset, fine_times: Array
) -> tuple[Array, Array]:
    """Return the squared norms of ``coarse - fine`` and of ``fine``, by receiver or channel.

    The fine traces are interpolated to the coarse ones' ``times``.
    """
    same_times = np.array_equal(times, fine_times)
    width = min(STENCIL_WIDTH, fine_times.size)
    nodes, weights = lagrange.stencil(times / fine_times[1], width, fine_times.size)
    misfits, norms = np.zeros((2, len(coarse)))
    batch_rows = max(BATCH_VALUES * len(fine) // fine.size, 1)
    for first in range(0, len(coarse), batch_rows):
        rows = slice(first, first + batch_rows)
        reference = fine[rows]
        if not same_times:
            reference = sum(reference[..., n] * w for n, w in zip(nodes.T, weights.T, strict=True))
        for total, values in ((misfits, coarse[rows] - reference), (norms, reference)):
            total[rows] = np.nansum(values.reshape(len(values), -1) ** 2, axis=1)
    return misfits, norms
