"""Warnings about a receiver spread, which moves with the source from shot to shot."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator

from gpu_elastic.acquisition.acquisition import Acquisition
from gpu_elastic.errors import within
from gpu_elastic.model.shots import shot_case

# Two warnings are of the same kind if they differ only in these counts and numbers.
NUMBERS = re.compile(r" \(and \d+ more\)|[\d,]")


def warnings(
    acquisition: Acquisition, warnings_of_shot: Callable[[Acquisition], list[str]]
) -> Iterator[str]:
    """Place the spread at every source, and yield each kind of warning once, for its first shot.

    A receiver that cannot be placed is refused here, before any shot runs.
    """
    case = acquisition.case
    if not case.spread:
        return
    occurrences_by_kind: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for number in range(len(case.sources)):
        shot = shot_case(case, number)
        with within(f"in the shot of sources[{number}], with its spread after the fixed receivers"):
            messages = warnings_of_shot(acquisition.of_shot(shot))
        if outside := len(case.receivers) + len(case.spread) - len(shot.receivers):
            messages.append(
                f"{outside:,} of the spread's {len(case.spread):,} receivers would lie outside the "
                "domain, and are left out. The others keep their names and channels"
            )
        for message in messages:
            occurrences_by_kind[NUMBERS.sub("", message)].append((number, message))

    for (number, message), *repeats in occurrences_by_kind.values():
        more = f" (and {len(repeats):,} more)" if repeats else ""
        reworded = message.replace("sources[0]", "the source")
        yield f"in the shot of sources[{number}]{more}, {reworded}"
