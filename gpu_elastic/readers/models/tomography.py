"""SPECFEM2D tomography files: four lines of header, then x, z, vp, vs, rho for each point."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from gpu_elastic import checks, limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.formats.tables import cells
from gpu_elastic.formats.text import File, read_text
from gpu_elastic.model.fields import Gridded
from gpu_elastic.model.materials import Isotropic
from gpu_elastic.readers.models.qualities import LOSSLESS, Qualities

_COLUMNS = ("x", "z", "vp", "vs", "rho", "qp", "qs")
_HEADER = ("x0 z0 x1 z1", "dx dz", "nx nz", "vp_min vp_max vs_min vs_max rho_min rho_max")
Lines = list[tuple[int, str]]


def read_tomography(qualities: Qualities) -> Isotropic:
    """Each row is placed by its own coordinates, so their order does not matter."""
    keys = qualities.keys.allow(["file", "scale", "encoding", "attenuation"])
    with keys.blamed(), np.errstate(all="ignore"):
        file = keys.file()
        scale = keys.factor("scale") if "scale" in keys else 1.0
        lines = _lines(read_text(file).content)
        header = list(itertools.islice(lines, len(_HEADER)))
        nx, nz = _shape(file, header)
        body = list(itertools.islice(lines, nx * nz + 1))
        if len(body) != nx * nz:
            found = "more" if len(body) > nx * nz else f"{len(body):,}: it may be truncated"
            reason = f"nx = {nx} and nz = {nz} need {nx * nz:,} rows, but the file has {found}"
            raise file.error(header[2][0], reason)
        rows = _rows(file, body, 7 if qualities.asked else 5)
        rows[:, :5] *= scale
        (x, i), (z, j) = (np.unique(rows[:, k], return_inverse=True) for k in (0, 1))
        if (x.size, z.size) != (nx, nz):
            reason = f"nx = {nx} and nz = {nz}, but the rows have {x.size} x and {z.size} z values"
            raise file.error(header[2][0], reason)
        order = np.argsort(i * nz + j, kind="stable")
        for twice in order[1:][np.diff((i * nz + j)[order]) == 0][:1]:
            place = f"x = {rows[twice, 0]:g}, z = {rows[twice, 1]:g}"
            raise file.error(body[twice][0], f"the point {place} is there twice")
        columns = dict(zip(_COLUMNS, rows[order].T, strict=False))
        chosen = {key: columns[key] for key in _COLUMNS[2:5]}
        for key, values in qualities.chosen(columns).items():
            chosen[key] = np.where((values == 0) & (columns["vs"] > 0), LOSSLESS, values)
        fields = {
            key: Gridded(values=values.reshape(nx, nz), x=x, z=z, name=file.name)
            for key, values in chosen.items()
        }
        return Isotropic(**fields, **qualities.given)


def _lines(content: str) -> Iterator[tuple[int, str]]:
    """Lines of numbers, without comments or a title."""
    started = False
    for number, match in enumerate(re.finditer(r"(?m)^.*$", content), 1):
        line = match[0].partition("#")[0].partition("!")[0].strip()
        started = started or re.match(r"[-+]?[.,]?\d", line) is not None
        if line and started:
            yield number, line


def _split(line: str) -> list[str]:
    """Fortran reads commas as separators too; between spaced cells they are decimal commas."""
    words = line.replace(";", " ").split(maxsplit=20)
    separate = len(words) == 1 or any(word.endswith(",") for word in words)
    return line.replace(",", " ").split(maxsplit=20) if separate else words


def _shape(file: File, header: Lines) -> tuple[int, int]:
    if len(header) < len(_HEADER):
        raise InputError(f"{file.name} ends within its header of four lines")
    for (number, line), names in zip(header, _HEADER, strict=True):
        words = _split(line)
        if len(words) != len(names.split()) or not all(map(cells.is_number, words)):
            reason = f"{checks.shown(line)} should hold {names}, as in a SPECFEM2D tomography file"
            raise file.error(number, reason)
    number, line = header[2]
    counts = cells.numbers(file, "nx or nz", [(number, w) for w in _split(line)], ".").tolist()
    if not all(count >= 1 and count.is_integer() for count in counts):
        raise file.error(number, f"nx and nz must be whole numbers, not {checks.shown(line)}")
    # A row takes ten bytes at least.
    limits.enforce(
        f"nx times nz in {file.name}", counts[0] * counts[1], limits.TEXT_FILE_BYTES // 10
    )
    return int(counts[0]), int(counts[1])


def _rows(file: File, body: Lines, used: int) -> Array:
    """Only the first ``used`` columns need hold numbers."""
    width = len(_split(body[0][1]))
    if width not in (5, 7):
        reason = f"{checks.shown(body[0][1])} should hold x z vp vs rho, and then Qp Qs or nothing"
        raise file.error(body[0][0], reason)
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
