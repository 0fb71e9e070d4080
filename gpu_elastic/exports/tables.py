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
from gpu_elastic.staging import StagingArea

SLAB_VALUES = 2**18  # values that are formatted at once
# Apostrophes that are there already count too, so that taking one away always restores the name.
_FORMULA = re.compile(r"""[;\t\r\n](?=[ "']*[-=+@])""")
_NEEDS_QUOTES = re.compile(r"""[,;"\t\r\n |]""")
INDEX_COLUMNS = (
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
SURVEY_COLUMNS = ("shot", "channel")


def write(traces: Traces, path: Path, stage: StagingArea) -> None:
    """Write a CSV file with a row for each time and a column for each trace, and its index."""
    draft = stage.claim(path)
    quantity = traces.recording.quantity
    headings = distinct(
        f"{quantity}_{trace.component}".rstrip("_") + bracketed(trace.name) for trace in traces
    )
    write_index([traces], index_path(path), stage, headings)
    # Traces are read one by one but written time by time, so they are transposed on disk.
    spool = stage.folder / "spool"
    with spool.open("wb") as stream:
        stream.writelines(values.tobytes() for values in traces.values(np.float64))
    table = np.memmap(spool, np.float64, "r", shape=(len(traces), traces.samples))
    slab_rows = max(1, SLAB_VALUES // len(traces))
    with open_csv(draft, headings) as file:
        file.write(csv_line(["time", *headings]))
        for first in range(0, traces.samples, slab_rows):
            slab = table[:, first : first + slab_rows].T
            for sample, row in enumerate(slab.tolist(), first):
                file.write(f"{sample * traces.interval:.15g},{','.join(map(repr, row))}\r\n")


def index_path(path: Path) -> Path:
    """Return the path of the index that goes with an exported file."""
    return path.with_name(f"{path.name}.index.csv")


def write_index(
    shots: Sequence[Traces], path: Path, stage: StagingArea, labels: Iterable[object]
) -> None:
    """Write what the formats have no room for: full names, exact positions and the run's state.

    ``labels`` identify each trace in the exported file.
    """
    is_survey = len(shots) > 1
    names = (name for traces in shots for name in traces.recording.names)
    rows = ((traces, trace) for traces in shots for trace in traces)
    with open_csv(stage.claim(path), names) as file:
        file.write(csv_line(INDEX_COLUMNS + SURVEY_COLUMNS if is_survey else INDEX_COLUMNS))
        for label, (traces, trace) in zip(labels, rows, strict=True):
            recording = traces.recording
            cells = [
                label,
                bracketed(trace.name),
                trace.component,
                float(recording.x[trace.row]),
                float(recording.z[trace.row]),
                recording.quantity,
                recording.units,
                traces.scale,
                traces.stretch,
                int(recording.result.complete),
            ]
            if is_survey:
                cells += [traces.shot + 1, traces.channel(trace.row) + 1]
            file.write(csv_line(cells))


def distinct(headings: Iterable[str]) -> list[str]:
    """Return the headings with #2, #3 and so on after each repeat."""
    unique = []
    counts = Counter[str]()
    for heading in headings:
        counts[heading] += 1
        unique.append(heading if counts[heading] == 1 else f"{heading}#{counts[heading]}")
    return unique


def bracketed(name: str) -> str:
    """Return a name in square brackets, in a form that no spreadsheet will evaluate."""
    return "[" + _FORMULA.sub(r"\g<0>'", name) + "]"


def csv_line(cells: Iterable[object]) -> str:
    """Return one line of CSV, with quotes round any cell that some separator would split.

    The csv module quotes either for a single separator or every cell.
    """
    texts = [
        '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
        for text in map(str, cells)
    ]
    return ",".join(texts) + "\r\n"


def open_csv(path: Path, texts: Iterable[str]) -> TextIO:
    """Open a file to write, with Excel's byte-order mark for UTF-8 unless the texts are ASCII."""
    encoding = "ascii" if all(text.isascii() for text in texts) else "utf-8-sig"
    return path.open("w", encoding=encoding, newline="")
