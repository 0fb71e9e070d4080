"""Traces as CSV, and the index that goes with every export of traces.

A name is written in square brackets, so that no spreadsheet takes it for a number, a date or a
formula. Quotes cannot protect what follows a semicolon, a tab or a line break inside it: a
spreadsheet that splits there takes a quote in mid-cell for a letter. So a sign that could begin a
formula in such a place gets an apostrophe before it.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from gpu_elastic.exports.traces import Traces
from gpu_elastic.staging import Stage

SLAB_VALUES = 2**18
# Apostrophes that are there already count too, so that taking one away always restores the name.
_FORMULA = re.compile(r"""[;\t\r\n](?=[ "']*[-=+@])""")
_NEEDS_QUOTES = re.compile(r"""[,;"\t\r\n |]""")
INDEX = (
    "trace",
    "name",
    "component",
    "x",
    "z",
    "quantity",
    "units",
    "scale",
    "stretch",
    "complete",
)
OF_SURVEYS = ("shot", "channel")


def write(traces: Traces, path: Path, stage: Stage) -> None:
    """A row for each time, and a column for each trace."""
    draft, headings = stage.claim(path), _headings(traces)
    write_index([traces], index_path(path), stage, headings)
    # Traces come one by one and leave time by time, so they are turned round on disk.
    spool = stage.folder / "spool"
    with spool.open("wb") as stream:
        stream.writelines(values.tobytes() for values in traces.values(np.float64))
    table = np.memmap(spool, np.float64, "r", shape=(len(traces), traces.samples))
    with opened(draft, headings) as file:
        file.write(line(["time", *headings]))
        height = max(1, SLAB_VALUES // len(traces))
        for first in range(0, traces.samples, height):
            for k, row in enumerate(table[:, first : first + height].T.tolist(), first):
                file.write(f"{k * traces.interval:.15g},{','.join(map(repr, row))}\r\n")


def index_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.index.csv")


def write_index(
    shots: Sequence[Traces], path: Path, stage: Stage, labels: Iterable[object]
) -> None:
    """What the formats have no room for: whole names, exact positions, and the run's state."""
    names, several = (name for traces in shots for name in traces.recording.names), len(shots) > 1
    rows = ((traces, trace) for traces in shots for trace in traces)
    with opened(stage.claim(path), names) as file:
        file.write(line([*INDEX, *OF_SURVEYS * several]))
        for label, (traces, trace) in zip(labels, rows, strict=True):
            recording = traces.recording
            place = float(recording.x[trace.row]), float(recording.z[trace.row])
            cells = [label, bracketed(trace.name), trace.component, *place, recording.quantity]
            cells += [recording.units, traces.scale, traces.stretch, int(recording.result.complete)]
            cells += [traces.shot + 1, traces.channel(trace.row) + 1] * several
            file.write(line(cells))


def _headings(traces: Traces) -> list[str]:
    quantity = traces.recording.quantity
    return distinct(f"{quantity}_{t.component}".rstrip("_") + bracketed(t.name) for t in traces)


def distinct(headings: Iterable[str]) -> list[str]:
    """With a number after each repeat."""
    found, seen = [], Counter[str]()
    for heading in headings:
        seen[heading] += 1
        found.append(heading if seen[heading] == 1 else f"{heading}#{seen[heading]}")
    return found


def bracketed(name: str) -> str:
    return "[" + _FORMULA.sub(r"\g<0>'", name) + "]"


def line(cells: Iterable[object]) -> str:
    """The csv module quotes for one separator alone, or else every word."""
    texts = map(str, cells)
    quoted = ('"' + t.replace('"', '""') + '"' if _NEEDS_QUOTES.search(t) else t for t in texts)
    return ",".join(quoted) + "\r\n"


def opened(path: Path, text: Iterable[str]) -> TextIO:
    """Excel reads UTF-8 only after a byte-order mark, which plain ASCII is spared."""
    encoding = "ascii" if all(part.isascii() for part in text) else "utf-8-sig"
    return path.open("w", encoding=encoding, newline="")
