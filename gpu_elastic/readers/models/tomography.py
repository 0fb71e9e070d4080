"""SPECFEM2D tomography files: four lines of header, then x, z, vp, vs, rho for each point."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from gpu_elastic import checks, limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.formats.tables import cells
from gpu_elastic.formats.tables.cells import Line
from gpu_elastic.formats.text import File, read_text
from gpu_elastic.model.fields import Gridded
from gpu_elastic.model.materials import Isotropic
from gpu_elastic.readers.models.quality_factors import LOSSLESS_Q, ModelOptions

_COLUMNS = ("x", "z", "vp", "vs", "rho", "qp", "qs")
_HEADER = ("x0 z0 x1 z1", "dx dz", "nx nz", "vp_min vp_max vs_min vs_max rho_min rho_max")


def read_tomography(options: ModelOptions) -> Isotropic:
    """Read a tomography file. Each row is placed by its coordinates, so their order is free."""
    keys = options.keys.allow(["file", "scale", "encoding", "attenuation"])
    with keys.error_context(), np.errstate(all="ignore"):
        file = keys.file()
        scale = keys.factor("scale") if "scale" in keys else 1.0
        lines = _data_lines(read_text(file).content)
        header = list(itertools.islice(lines, len(_HEADER)))
        nx, nz = _parse_shape(file, header)
        shape_line, _ = header[2]
        count = nx * nz
        body = list(itertools.islice(lines, count + 1))
        if len(body) != count:
            actual = "more" if len(body) > count else f"{len(body):,}: it may be truncated"
            reason = f"nx = {nx} and nz = {nz} need {count:,} rows, but the file has {actual}"
            raise file.error(shape_line, reason)
        rows = _parse_rows(file, body, 7 if options.attenuation else 5)
        rows[:, :5] *= scale
        x, i = np.unique(rows[:, 0], return_inverse=True)
        z, j = np.unique(rows[:, 1], return_inverse=True)
        if (x.size, z.size) != (nx, nz):
            reason = f"nx = {nx} and nz = {nz}, but the rows have {x.size} x and {z.size} z values"
            raise file.error(shape_line, reason)
        flat_index = i * nz + j
        order = np.argsort(flat_index, kind="stable")
        repeats = order[1:][np.diff(flat_index[order]) == 0]
        if repeats.size:
            row = repeats[0]
            number, _ = body[row]
            point = f"x = {rows[row, 0]:g}, z = {rows[row, 1]:g}"
            raise file.error(number, f"the point {point} is there twice")
        columns = dict(zip(_COLUMNS, rows[order].T, strict=False))
        parameters = {key: columns[key] for key in ("vp", "vs", "rho")}
        for key, q in options.q_columns(columns).items():
            parameters[key] = np.where((q == 0) & (columns["vs"] > 0), LOSSLESS_Q, q)
        fields = {
            key: Gridded(values=values.reshape(nx, nz), x=x, z=z, name=file.name)
            for key, values in parameters.items()
        }
        return Isotropic(**fields, **options.q_overrides)


def _data_lines(content: str) -> Iterator[Line]:
    """Yield the lines of numbers, without comments or a title."""
    started = False
    for number, match in enumerate(re.finditer(r"(?m)^.*$", content), 1):
        line = match[0].partition("#")[0].partition("!")[0].strip()
        started = started or re.match(r"[-+]?[.,]?\d", line) is not None
        if line and started:
            yield number, line


def _split(line: str) -> list[str]:
    """Split a line. Commas separate, as in Fortran, except inside cells that spaces separate."""
    words = line.replace(";", " ").split(maxsplit=20)
    commas_separate = len(words) == 1 or any(word.endswith(",") for word in words)
    return line.replace(",", " ").split(maxsplit=20) if commas_separate else words


def _parse_shape(file: File, header: list[Line]) -> tuple[int, int]:
    """Check the four lines of the header, and return nx and nz."""
    if len(header) < len(_HEADER):
        raise InputError(f"{file.name} ends within its header of four lines")
    for (number, line), names in zip(header, _HEADER, strict=True):
        words = _split(line)
        if len(words) != len(names.split()) or not all(map(cells.is_number, words)):
            reason = f"{checks.shown(line)} should hold {names}, as in a SPECFEM2D tomography file"
            raise file.error(number, reason)
    number, line = header[2]
    nx, nz = cells.numbers(
        file, "nx or nz", [(number, word) for word in _split(line)], "."
    ).tolist()
    if not all(count >= 1 and count.is_integer() for count in (nx, nz)):
        raise file.error(number, f"nx and nz must be whole numbers, not {checks.shown(line)}")
    # A row takes ten bytes at least.
    limits.enforce(f"nx times nz in {file.name}", nx * nz, limits.TEXT_FILE_BYTES // 10)
    return int(nx), int(nz)


def _parse_rows(file: File, body: list[Line], used: int) -> Array:
    """Return the rows as a matrix. Only the first ``used`` columns need hold numbers."""
    number, line = body[0]
    width = len(_split(line))
    if width not in (5, 7):
        reason = f"{checks.shown(line)} should hold x z vp vs rho, and then Qp Qs or nothing"
        raise file.error(number, reason)
    try:
        rows = np.loadtxt([line for _, line in body], ndmin=2)
        if rows.shape[1] == width and np.isfinite(rows[:, :5]).all():
            return rows
    except ValueError:
        pass
    # The slow way reads Fortran's exponents and decimal commas, and finds a faulty line.
    split = [(number, _split(line)) for number, line in body]
    for number, words in split:
        if len(words) != width:
            raise file.error(number, f"it has {len(words)} numbers, and the first row {width}")
    decimal = "," if any("," in word for _, words in split for word in words) else "."
    rows = np.full((len(split), width), np.nan)
    for k, key in enumerate(_COLUMNS[: min(width, used)]):
        rows[:, k] = cells.numbers(file, key, [(n, words[k]) for n, words in split], decimal)
    return rows
