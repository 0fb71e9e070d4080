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
from gpu_elastic.results.result import Result, numbered, opened, stream

# A run 1.5 times finer keeps 2/3 of a first-order error and next to none of a high-order one, so
# twice the distance is 0.67 to 2 times the error.
SAFETY = 2.0
QUIET = 1e-2  # of the strongest receiver: a weaker one's error is relative to this much
WIDTH = 10  # samples, to interpolate in time
PIECE = 2**21  # values that are read at once


@dataclass(frozen=True)
class Estimate:
    """Relative L2 errors: of each of the ``series`` by its path, and at each of the ``receivers``.

    A receiver's is the largest over its quantities.
    """

    series: dict[str, float]
    receivers: Array
    names: list[str]
    unseen: float = 0.0

    @property
    def error(self) -> float:
        return max(self.series.values())

    def including(self, unseen: float) -> "Estimate":
        """With an independent error that the comparison cannot show."""
        series = {key: math.hypot(error, unseen) for key, error in self.series.items()}
        return Estimate(series, np.hypot(self.receivers, unseen), self.names, unseen)

    def __str__(self) -> str:
        text = percent(self.error)
        if len(self.series) > 1:
            key = max(self.series, key=self.series.__getitem__)
            text += f" in {key.partition('/')[2].replace('/', ' ')}, the worst quantity"
        if self.names:
            k = int(self.receivers.argmax())
            text += f"; {percent(self.receivers[k])} at {self.names[k]}, the worst receiver"
        return text


def percent(value: float) -> str:
    return np.format_float_positional(100 * value, 2, fractional=False, trim="-") + "%"


def between(result: Result, finer: Result) -> Estimate:
    """Every quantity of every receiver and fibre, at the result's own times."""
    series, receivers = {}, np.zeros(len(result.names))
    with opened(result) as ours, opened(finer) as theirs:
        for key in _series(ours):
            apart, size = _squares(ours[key], result.time, theirs[key], finer.time)
            scale = max(size.max(), np.finfo(float).tiny)
            series[key] = SAFETY * float(np.sqrt(apart.sum() / max(size.sum(), scale)))
            if key.startswith("receivers/"):
                own = SAFETY * np.sqrt(apart / np.maximum(size, QUIET**2 * scale))
                receivers = np.maximum(receivers, own)
    return Estimate(series, receivers, result.names)


def added(result: Result, estimate: Estimate, lines: list[str]) -> Result:
    """The result with its estimate, and more lines of summary. A file is replaced all at once."""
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


def _write(target: io.IOBase, estimate: Estimate, lines: list[str]) -> None:
    with h5py.File(target, "r+") as file:
        summary = "\n".join([file.attrs["summary"], *lines])
        file.attrs.update(error_estimate=estimate.error, summary=summary)
        for key, error in estimate.series.items():
            file[key].attrs["error_estimate"] = error
        data = file["receivers"].create_dataset("error_estimate", data=estimate.receivers)
        data.attrs.update(units="1", coordinates="name x z")
        data.dims[0].attach_scale(file["receivers/receiver"])


def _series(file: h5py.File) -> Iterator[str]:
    for group in (file["receivers"], *numbered(file, "fibres")):
        yield from (data.name[1:] for data in group.values() if data.ndim > 1 and data.size)


def _squares(ours: h5py.Dataset, times: Array, theirs: h5py.Dataset, their_times: Array) -> Array:
    """For each receiver or channel, the squared norms of the difference and of ``theirs``."""
    same = np.array_equal(times, their_times)
    width = min(WIDTH, their_times.size)
    nodes, weights = lagrange.stencil(times / their_times[1], width, their_times.size)
    result, count = np.zeros((2, len(ours))), max(PIECE * len(theirs) // theirs.size, 1)
    for first in range(0, len(ours), count):
        rows = slice(first, first + count)
        mine, better = ours[rows], theirs[rows]
        if not same:
            better = sum(better[..., n] * w for n, w in zip(nodes.T, weights.T, strict=True))
        for total, values in zip(result, (mine - better, better), strict=True):
            total[rows] = np.nansum(values.reshape(len(values), -1) ** 2, axis=1)
    return result
