"""Compare this checkout with another, such as a release's worktree, through the public API.

The cases are this checkout's examples and reference cases, and any further case files.

  results    every dataset of the result file
  gradients  the derivatives with respect to every parameter, where the case allows a gradient
  resume     runs that either checkout stopped early and this one finished, against unbroken ones
  speed      this checkout's time over the other's: set-up (check), time loop, whole run, gradient

A difference is relative to the array's peak. The exit status is 1 if one exceeds the tolerance, if
a checkout fails, or if nothing could be compared. The speed does not affect it.
"""

import argparse
import math
import statistics
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from bench.compare.checkout import Checkout, FailedError, RefusedError
from bench.compare.comparison import Comparison, Finding
from bench.compare.records import Request
from bench.problems.cases import REFERENCES, ROOT

PARTS = ("results", "gradients", "resume", "speed")


def main(argv: list[str] | None = None) -> int:
    """Print the report, and return the exit status."""
    args = _parse(argv)
    print(f"this checkout: {ROOT}\nthe other checkout: {args.other.resolve()}")
    print(f"back end: {args.backend}, threads: {args.threads}, tolerance: {args.tolerance:g}")
    if "speed" in args.parts:
        print(f"times are this checkout's / the other's, each the best of {args.repeats}")
    differences = []
    time_ratios = defaultdict(list)
    for path in args.cases:
        print(f"\n{path}", flush=True)
        with Checkout("this checkout", ROOT) as this, Checkout("the other", args.other) as other:
            request = Request(path.resolve(), args.backend, args.threads)
            if args.max_point_steps:
                request = _shorten(request, other, args.max_point_steps)
            comparison = Comparison(this, other, request, args.repeats)
            for part in args.parts:
                for text, difference in _findings(comparison, part):
                    verdict = "FAIL" if (difference or 0.0) > args.tolerance else ""
                    print(f"{verdict:<5}{part:<10}{text}", flush=True)
                    if difference is not None:
                        differences.append(difference)
        for stage, ratio in comparison.time_ratios.items():
            time_ratios[stage].append(ratio)

    print()
    for stage, ratios in time_ratios.items():
        mean = statistics.geometric_mean(ratios)
        print(
            f"{stage}: {mean:.2f} times the other's time ({min(ratios):.2f} to {max(ratios):.2f})"
        )
    if not differences and not time_ratios:
        print("nothing could be compared")
        return 1
    failures = sum(difference > args.tolerance for difference in differences)
    print(f"{len(differences)} comparisons: {differences.count(0.0)} equal, {failures} failed")
    return 1 if failures else 0


def _shorten(request: Request, checkout: Checkout, max_point_steps: float) -> Request:
    """Give the request an earlier end if its run is too long, and say so in the report."""
    try:
        end = checkout.call("shortened_end", request, max_point_steps)
    except (RefusedError, FailedError):  # each part meets the same error, and reports it
        return request
    if end is not None:
        print(f"     shortened to end at {end:g} s, for about {max_point_steps:g} point-steps")
    return request._replace(end=end)


def _findings(comparison: Comparison, part: str) -> Iterator[Finding]:
    try:
        yield from getattr(comparison, part)()
    except RefusedError as error:
        yield Finding(str(error))
    except FailedError as error:
        yield Finding(str(error), math.inf)


def _parse(argv: list[str] | None) -> argparse.Namespace:
    """Return the checked arguments, with all the chosen case files in ``cases``."""
    parser = argparse.ArgumentParser(
        prog="python -m bench.compare",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("other", type=Path, help="the other checkout's folder")
    add("cases", nargs="*", type=Path, metavar="CASE.toml", help="further case files")
    add("--parts", nargs="+", choices=PARTS, default=PARTS, help="default: all")
    add(
        "--only",
        nargs="*",
        metavar="NAME",
        help="of the bundled cases, only these, such as lamb or examples/lamb; with no name, none",
    )
    add("--backend", default="cpu", choices=["cpu", "cuda", "numpy"], help="default: cpu")
    add("--threads", type=int, default=1, help="default: 1")
    add("--repeats", type=int, default=3, help="of each timing (default: 3)")
    add("--tolerance", type=float, default=0.0, help="default: 0, which is bit for bit")
    add(
        "--max-point-steps",
        type=float,
        metavar="N",
        help="end a run early if its grid points times its steps exceed N, such as 2e8",
    )
    args = parser.parse_intermixed_args(argv)

    if not (args.other / "gpu_elastic" / "__init__.py").is_file():
        parser.error(f"{args.other} is not a checkout: it has no gpu_elastic/__init__.py")
    for path in args.cases:
        if not path.is_file():
            parser.error(f"{path} is not a file")
    for name in ("threads", "repeats", "max_point_steps"):
        value = getattr(args, name)
        if value is not None and not 0 < value < math.inf:
            parser.error(f"--{name.replace('_', '-')} must be a positive number")
    if not 0 <= args.tolerance < math.inf:
        parser.error("--tolerance must be a finite number, 0 or more")

    examples = ROOT / "gpu_elastic" / "examples"
    bundled = sorted([*examples.glob("*/case.toml"), *REFERENCES.glob("*/case.toml")])
    chosen = bundled if args.only is None else []
    for name in args.only or []:
        matches = [path for path in bundled if path.match(f"{name}/case.toml")]
        if not matches:
            parser.error(f"--only: there is no bundled case {name}")
        chosen += matches
    args.cases = chosen + args.cases
    return args
