"""The files of 1D models (.tvel, .nd, model96, Geopsy's, any table), read into SI columns."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpu_elastic.errors import CaseWarning, InputError
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables import cells
from gpu_elastic.formats.tables.cells import Line
from gpu_elastic.formats.tables.columns import Table, parse_table, read_lines
from gpu_elastic.formats.tables.counts import without_count
from gpu_elastic.formats.tables.headers import Layout
from gpu_elastic.formats.text import File, Text
from gpu_elastic.model.materials import QUALITIES
from gpu_elastic.readers.models.qualities import Qualities

PARAMETERS = ("vp", "vs", "rho")
_COLUMNS = ("depth", *PARAMETERS)
_LAYERS = ("thickness", *PARAMETERS, *QUALITIES)
_TAUP = Layout(_COLUMNS, unheaded=lambda row: _COLUMNS if 4 <= len(row) <= 6 else None)
_LAYOUTS = {
    # Two lines of free text, which some files leave out.
    "tvel": replace(_TAUP, skip=lambda i, line: i < 2 and not re.match(r"[\s\d.,;]*$", line)),
    # Names of discontinuities, on lines of their own.
    "nd": replace(_TAUP, skip=lambda i, line: bool(re.match(r"\s*[A-Za-z][-\w]*\s*$|\s*//", line))),
    "model96": Layout(_LAYERS[:4], QUALITIES, lambda row: _LAYERS[: max(len(row), 4)]),
    "table": Layout(["depth|top|thickness", *PARAMETERS]),
}
_SHEAR = Layout(["depth|top|thickness", "vs", "rho"], ["vp"])


def read_model_table(qualities: Qualities) -> tuple[Table, str]:
    """A 1D model's columns, and the name of its format. For SH waves a table needs no vp."""
    keys = qualities.keys
    suffix = keys.file().path.suffix.lower().lstrip(".")
    form = keys.choice("format", _LAYOUTS, suffix if suffix in _LAYOUTS else "table")
    text, lines = read_lines(keys, _LAYOUTS[form])
    marked = any(re.match(r"\s*MODEL\.?\d*\s*$", line) for _, line in lines[:3])
    if "format" not in keys and marked and re.search(r"(?im)^\s*KGS\b", text.content[:2000]):
        form = "model96"
    layout = _SHEAR if (form, qualities.motion) == ("table", "sh") else _LAYOUTS[form]
    parse = _plain_table if form == "table" else parse_table
    lines = _model96_rows(text.file, lines) if form == "model96" else lines
    try:
        table = parse(keys, _with_qualities(layout), text, lines)
    except InputError:
        if qualities.asked:
            raise
        table = parse(keys, layout, text, lines)  # columns that are not used may hold anything
    chosen = qualities.chosen(table.columns)
    for key in chosen:
        if "scale" in keys and not isinstance(keys["scale"], dict):  # which is for units
            table.columns[key] /= keys.factor("scale")
        q = table.columns[key]
        table.refuse(q < 0, key, "must be positive, or 0 for no loss")
        if form == "model96":  # which takes a value under 1 for 1 / Q
            q[(q > 0) & (q < 1)] **= -1
    for key in set(QUALITIES) - set(chosen):
        table.columns.pop(key, None)
    _convert(table, form)
    return table, form


def _with_qualities(layout: Layout) -> Layout:
    def unheaded(row: list[str]) -> Sequence[str] | None:
        names = layout.unheaded(row)
        return (*_COLUMNS, *QUALITIES)[: len(row)] if names == _COLUMNS else names

    optional = list(dict.fromkeys([*layout.optional, *QUALITIES]))
    return replace(layout, optional=optional, unheaded=unheaded)


def _plain_table(keys: Keys, layout: Layout, text: Text, lines: list[Line]) -> Table:
    """Without a header, the values of the first column must show what it is."""
    lines, counted = without_count(keys, text.file, lines)

    def unheaded(row: list[str]) -> tuple[str, ...] | None:
        fits = len(row) in ((4, 6) if counted else (4,)) and cells.is_number(row[0])
        return (*_COLUMNS, *QUALITIES)[: len(row)] if fits else None

    table = parse_table(keys, replace(layout, unheaded=unheaded), text, lines)
    if table.headed or "columns" in keys or table.columns["depth"].size == 1:
        return table
    first, vs = table.columns["depth"], table.columns["vs"]
    layers = first[-1] == 0 and (first[:-1] > 0).all()
    rising = (np.diff(first) <= 0).all()
    if layers and (not rising or (counted and vs[-1] >= vs[0])):
        table.columns["thickness"] = table.columns.pop("depth")
        table.stated |= {"thickness"} if "depth" in table.stated else set()
    elif first[0] != 0 if counted else layers and vs[-1] > vs[0] and "interpolation" not in keys:
        raise text.file.error(
            table.lines[0],
            "the first column could be thickness or depth. Add a header, or give "
            'columns = ["thickness", "vp", "vs", "rho"] or the same with "depth"',
        )
    return table


def _model96_rows(file: File, lines: list[Line]) -> list[Line]:
    """The rows below the header of Computer Programs in Seismology. Its headings are free text."""

    def is_row(line: str) -> bool:
        words = re.split(r"[\s;]+|,\s", line.strip())
        return sum(map(cells.is_number, words)) >= max(4, len(words) / 2)

    start = next((i for i, (_, line) in enumerate(lines) if i > 1 and is_row(line)), len(lines))
    for number, line in lines[:start]:
        word = line.strip().upper()
        if re.fullmatch(r"(TRANSVERSE |AN)ISOTROPIC|[23]-D|VARIABLE VELOCITY", word):
            raise file.error(
                number, f"{word} is not read: the layers must be uniform and isotropic"
            )
        if word == "SPHERICAL EARTH":
            message = f"{file.name} is of a spherical earth. Its layers are laid flat, unchanged"
            warnings.warn(message, CaseWarning, stacklevel=2)
    return lines[start:]


def _convert(table: Table, form: str) -> None:
    """km, km/s and g/cm^3, the units of every format but a table, are each 1000 of SI's."""
    for key, values in table.columns.items():
        if key in table.stated or key in QUALITIES:
            continue
        if form != "table":
            if key in PARAMETERS:
                reason = f"is too large for the format {form}, which is in km, km/s and g/cm^3"
                table.refuse(values > 100, key, f"{reason}. If it is in SI, give scale = 1")
            table.columns[key] = 1000 * values
        elif key in PARAMETERS and 0 < values.max() < 25:
            unit = "g/cm^3, not kg/m^3" if key == "rho" else "km/s, not m/s"
            advice = "Put units in the header, or give scale = 1000 for km, km/s and g/cm^3"
            table.refuse(values > 0, key, f"looks like {unit}. {advice} (or scale = 1 for SI)")
