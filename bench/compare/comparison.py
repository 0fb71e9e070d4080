"""The comparisons of two checkouts on one case. Each yields lines of the report."""

import math
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.compare.checkout import Checkout, FailedError, RefusedError
from bench.compare.records import Arrays, Measurement, Request


class Finding(NamedTuple):
    """A line of the report, with its relative difference, or None if no values were compared."""

    text: str
    difference: float | None = None


def relative_difference(values: NDArray[Any], reference: NDArray[Any]) -> float:
    """Return the largest difference over the reference's peak.

    It is 0 only if all bits are equal, and infinite if the arrays cannot be subtracted.
    """
    if values.shape != reference.shape or values.dtype != reference.dtype:
        return math.inf
    if values.dtype.kind not in "fiu":
        return 0.0 if np.array_equal(values, reference) else math.inf
    if values.tobytes() == reference.tobytes():
        return 0.0
    values = values.astype(float)
    reference = reference.astype(float)
    with np.errstate(all="ignore"):
        difference = float(np.abs(values - reference).max() / np.abs(reference).max())
    if math.isnan(difference):
        return math.inf
    return max(difference, math.ulp(0.0))  # -0.0 and 0.0 differ too


def compare_arrays(arrays: Arrays, references: Arrays) -> Finding:
    """Return whether two sets of named arrays are equal, or else where they differ most."""
    if unmatched := sorted(arrays.keys() ^ references.keys()):
        return Finding(f"only one side has {', '.join(unmatched)}", math.inf)
    differences = {name: relative_difference(arrays[name], references[name]) for name in arrays}
    differing = [name for name in arrays if differences[name]]
    if not differing:
        return Finding(f"{len(arrays)} arrays are equal bit for bit", 0.0)
    worst = max(differing, key=differences.__getitem__)
    text = (
        f"{len(differing)} of {len(arrays)} arrays differ, most {worst}: {differences[worst]:.1e}"
    )
    return Finding(text, differences[worst])


class Comparison:
    """One case on two checkouts, which take turns.

    A `RefusedError` from a method means that the other checkout refuses the case, so there is
    nothing to compare. If this checkout alone refuses it, that is a `FailedError`.

    Attributes:
        time_ratios: this checkout's time over the other's, by stage, once `speed` has run.
    """

    def __init__(self, this: Checkout, other: Checkout, request: Request, repeats: int) -> None:
        self.this = this
        self.other = other
        self.request = request
        self.repeats = repeats
        self.time_ratios: dict[str, float] = {}
        self._measurements: dict[tuple[Checkout, str], Measurement] = {}

    def results(self) -> Iterator[Finding]:
        """Compare every dataset of the results."""
        yield self._compare("run")

    def gradients(self) -> Iterator[Finding]:
        """Compare the derivatives with respect to every parameter."""
        yield self._compare("gradient")

    def resume(self) -> Iterator[Finding]:
        """Compare an unbroken run with one that either checkout stopped and this one finished."""
        for checkout in (self.other, self.this):
            unbroken = self._measure(checkout, "run")
            with tempfile.TemporaryDirectory() as folder:
                output = Path(folder, "result.h5")
                step = self._call(checkout, "stop_early", output, unbroken.seconds["loop"])
                resumed = self._call(self.this, "resume", output)
            text, difference = compare_arrays(resumed, unbroken.arrays)
            yield Finding(f"stopped by {checkout.label} at {step}: {text}", difference)

    def speed(self) -> Iterator[Finding]:
        """Compare the best of some alternating repeats, after a call that compiles kernels."""
        for task in ("check", "run", "gradient"):
            checkouts = [self.other, self.this]
            for checkout in checkouts:
                self._measure(checkout, task)
            times = {checkout: defaultdict(list) for checkout in checkouts}
            for _ in range(self.repeats):
                for checkout in checkouts:
                    for stage, seconds in self._call(checkout, task).seconds.items():
                        times[checkout][stage].append(seconds)
                checkouts.reverse()  # so that a drift in the machine's speed favours neither
            for stage in times[self.this]:
                best = min(times[self.this][stage])
                reference = min(times[self.other][stage])
                ratio = self.time_ratios[stage] = best / reference
                yield Finding(f"{stage:<8} {best:.3f} s / {reference:.3f} s = {ratio:.2f}")

    def _compare(self, task: str) -> Finding:
        reference = self._measure(self.other, task)
        return compare_arrays(self._measure(self.this, task).arrays, reference.arrays)

    def _measure(self, checkout: Checkout, task: str) -> Measurement:
        """Return the task's first measurement, which the comparisons share."""
        if (checkout, task) not in self._measurements:
            self._measurements[checkout, task] = self._call(checkout, task)
        return self._measurements[checkout, task]

    def _call(self, checkout: Checkout, task: str, *arguments: Any) -> Any:
        """Run a task. The other checkout goes first, so it has accepted what this one gets."""
        try:
            return checkout.call(task, self.request, *arguments)
        except RefusedError as error:
            if checkout is self.this:
                raise FailedError(str(error)) from None
            raise
