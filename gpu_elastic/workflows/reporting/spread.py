"""A spread that moves with the shot, tried at every source before any shot runs."""

import re
from collections import defaultdict
from collections.abc import Callable

from gpu_elastic.acquisition.acquisition import Acquisition
from gpu_elastic.errors import within
from gpu_elastic.model.shots import shot_case


def warnings(acquisition: Acquisition, of_points: Callable[[Acquisition], list[str]]) -> list[str]:
    """Each kind once, for the first shot that has it. Refuses a receiver that has no place."""
    case = acquisition.case
    if not case.spread:
        return []
    kinds: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for k in range(len(case.sources)):
        shot = shot_case(case, k)
        with within(f"in the shot of sources[{k}], with its spread after the fixed receivers"):
            found = of_points(acquisition.of_shot(shot))
        if lost := len(case.receivers) + len(case.spread) - len(shot.receivers):
            found.append(
                f"{lost:,} of the spread's {len(case.spread):,} receivers would lie outside the "
                "domain, and are left out. The others keep their names and channels"
            )
        for text in found:
            kinds[re.sub(r" \(and \d+ more\)|[\d,]", "", text)].append((k, text))
    return [_summed(shots) for shots in kinds.values()]


def _summed(shots: list[tuple[int, str]]) -> str:
    (k, text), more = shots[0], len(shots) - 1
    text = text.replace("sources[0]", "the source")
    return f"in the shot of sources[{k}]{f' (and {more:,} more)' * bool(more)}, {text}"
