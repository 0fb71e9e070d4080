"""The files of 1D models (.tvel, .nd, model96, Geopsy's, any table), read into SI columns."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpu_elastic.errors import InputError, warn
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables import cells
from gpu_elastic.formats.tables.cells import Line
from gpu_elastic.formats.tables.columns import Table, parse_table, read_lines
from gpu_elastic.formats.tables.counts import without_count
from gpu_elastic.formats.tables.headers import TableSchema
from gpu_elastic.formats.text import File, Text
from gpu_elastic.model.materials import QUALITIES
from gpu_elastic.readers.models.quality_factors import ModelOptions

ELASTIC_COLUMNS = ("vp", "vs", "rho")
_DEPTH_COLUMNS = ("depth", *ELASTIC_COLUMNS)
_DEPTH_AND_Q_COLUMNS = (*_DEPTH_COLUMNS, *QUALITIES)
_LAYER_COLUMNS = ("thickness", *ELASTIC_COLUMNS)
_TAUP = TableSchema(
    _DEPTH_COLUMNS, default_order=lambda row: _DEPTH_COLUMNS if 4 <= len(row) <= 6 else None
)
_SCHEMAS = {
    # Two lines of free text, which some files leave out.
    "tvel": replace(_TAUP, skip=lambda i, line: i < 2 and not re.match(r"[\s\d.,;]*$", line)),
    # Names of discontinuities, on lines of their own.
    "nd": replace(_TAUP, skip=lambda i, line: bool(re.match(r"\s*[A-Za-z][-\w]*\s*$|\s*//", line))),
    "model96": TableSchema(
        _LAYER_COLUMNS, QUALITIES, lambda row: (*_LAYER_COLUMNS, *QUALITIES)[: max(len(row), 4)]
    ),
    "table": TableSchema(["depth|top|thickness", *ELASTIC_COLUMNS]),
}
_SH_TABLE = TableSchema(["depth|top|thickness", "vs", "rho"], ["vp"])


def read_model_table(options: ModelOptions) -> tuple[Table, str]:
    """Return a 1D model's columns and the name of its format. For SH waves a table needs no vp."""
    keys = options.keys
    suffix = keys.file().path.suffix.lower().lstrip(".")
    file_format = keys.choice("format", _SCHEMAS, suffix if suffix in _SCHEMAS else "table")
    text, lines = read_lines(keys, _SCHEMAS[file_format])
    has_model_line = any(re.match(r"\s*MODEL\.?\d*\s*$", line) for _, line in lines[:3])
    if (
        "format" not in keys
        and has_model_line
        and re.search(r"(?im)^\s*KGS\b", text.content[:2000])
    ):
        file_format = "model96"
    schema = (
        _SH_TABLE if (file_format, options.motion) == ("table", "sh") else _SCHEMAS[file_format]
    )
    parse = _parse_plain_table if file_format == "table" else parse_table
    if file_format == "model96":
        lines = _model96_rows(text.file, lines)
    try:
        table = parse(keys, _with_q_columns(schema), text, lines)
    except InputError:
        if options.attenuation:
            raise
        table = parse(keys, schema, text, lines)  # columns that are not used may hold anything

    q_columns = options.q_columns(table.columns)
    for key in QUALITIES:
        if key not in q_columns:
            table.columns.pop(key, None)
            continue
        q = q_columns[key]  # the table's own array, changed in place
        if not isinstance(keys.get("scale", {}), dict):
            q /= keys.factor("scale")  # a scale for all columns converts units, and Q has none
        table.refuse(q < 0, key, "must be positive, or 0 for no loss")
        if file_format == "model96":  # in which a value under 1 means 1 / Q
            q[(q > 0) & (q < 1)] **= -1
    _convert_to_si(table, file_format)
    return table, file_format


def _with_q_columns(schema: TableSchema) -> TableSchema:
    """Return a schema in which qp and qs may follow the other columns."""

    def default_order(row: list[str]) -> Sequence[str] | None:
        names = schema.default_order(row)
        return _DEPTH_AND_Q_COLUMNS[: len(row)] if names == _DEPTH_COLUMNS else names

    optional = list(dict.fromkeys([*schema.optional, *QUALITIES]))
    return replace(schema, optional=optional, default_order=default_order)


def _parse_plain_table(keys: Keys, schema: TableSchema, text: Text, lines: list[Line]) -> Table:
    """Parse a table. Without a header, its values must show whether they are depths or thicknesses.

    Geopsy's format is such a table: a row count, then thicknesses, with 0 for the half-space.
    """
    lines, has_count = without_count(keys, text.file, lines)
    widths = (4, 6) if has_count else (4,)

    def default_order(row: list[str]) -> tuple[str, ...] | None:
        fits = len(row) in widths and cells.is_number(row[0])
        return _DEPTH_AND_Q_COLUMNS[: len(row)] if fits else None

    table = parse_table(keys, replace(schema, default_order=default_order), text, lines)
    if table.has_header or "columns" in keys or len(table.lines) == 1:
        return table
    first_column = table.columns["depth"]
    vs = table.columns["vs"]
    may_be_thickness = first_column[-1] == 0 and (first_column[:-1] > 0).all()
    may_be_depth = (np.diff(first_column) <= 0).all()  # listed from the bottom up
    if may_be_thickness and (not may_be_depth or (has_count and vs[-1] >= vs[0])):
        table.columns["thickness"] = table.columns.pop("depth")
        if "depth" in table.with_units:
            table.with_units.add("thickness")
        return table
    if has_count:
        ambiguous = first_column[0] != 0
    else:
        ambiguous = may_be_thickness and vs[-1] > vs[0] and "interpolation" not in keys
    if ambiguous:
        raise table.error(
            0,
            "the first column could be thickness or depth. Add a header, or give "
            'columns = ["thickness", "vp", "vs", "rho"] or the same with "depth"',
        )
    return table


def _model96_rows(file: File, lines: list[Line]) -> list[Line]:
    """Return the lines below the header of a model96 file, of Computer Programs in Seismology."""

    def is_row(line: str) -> bool:
        words = re.split(r"[\s;]+|,\s", line.strip())
        return sum(map(cells.is_number, words)) >= max(4, len(words) / 2)

    start = next((i for i, (_, line) in enumerate(lines) if i > 1 and is_row(line)), len(lines))
    for number, line in lines[:start]:
        word = line.strip().upper()
        if re.fullmatch(r"(TRANSVERSE |AN)ISOTROPIC|[23]-D|VARIABLE VELOCITY", word):
            reason = "the layers must be uniform and isotropic"
            raise file.error(number, f"{word} is not read: {reason}")
        if word == "SPHERICAL EARTH":
            message = f"{file.name} is of a spherical earth. Its layers are laid flat, unchanged"
            warn(message)
    return lines[start:]


def _convert_to_si(table: Table, file_format: str) -> None:
    """Convert the columns that have no stated unit, and refuse values that suggest another unit.

    A plain table is in SI. The other formats are in km, km/s and g/cm^3, each 1000 of SI's unit.
    """
    for key, values in table.columns.items():
        if key in table.with_units or key in QUALITIES:
            continue
        if file_format != "table":
            if key in ELASTIC_COLUMNS:
                reason = (
                    f"is too large for the format {file_format}, which is in km, km/s and g/cm^3"
                )
                table.refuse(values > 100, key, f"{reason}. If it is in SI, give scale = 1")
            table.columns[key] = 1000 * values
        elif key in ELASTIC_COLUMNS and 0 < values.max() < 25:
            unit = "g/cm^3, not kg/m^3" if key == "rho" else "km/s, not m/s"
            advice = "Put units in the header, or give scale = 1000 for km, km/s and g/cm^3"
            table.refuse(values > 0, key, f"looks like {unit}. {advice} (or scale = 1 for SI)")
