"""Snapshots as VTK structured grids, one for each block and time, and the collection of them."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from xml.sax.saxutils import quoteattr

import h5py
import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.exports.recording import PLANE, components_of, frame_of
from gpu_elastic.grids.shapes.geometry import strips
from gpu_elastic.results.result import Result, numbered, opened
from gpu_elastic.staging import Stage

AXES = ("x", "y", "z")  # of every vector in VTK
GRID = """<?xml version="1.0"?>
<VTKFile type="StructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<StructuredGrid WholeExtent="{extent}">
<FieldData>
<DataArray type="Float64" Name="TimeValue" NumberOfTuples="1" format="ascii">{time!r}</DataArray>
<DataArray type="Int32" Name="complete" NumberOfTuples="1" format="ascii">{complete:d}</DataArray>
</FieldData>
<Piece Extent="{extent}">
<Points>
<DataArray type="Float64" NumberOfComponents="3" format="appended" offset="0"/>
</Points>
<PointData {kind}="{name}">
<DataArray type="Float64" Name="{name}" NumberOfComponents="{n}" format="appended" offset="{at}"/>
</PointData>
</Piece>
</StructuredGrid>
<AppendedData encoding="raw">
_"""
COLLECTION = """<?xml version="1.0" encoding="UTF-8"?>
<VTKFile type="Collection" version="0.1">
<Collection>
{}
</Collection>
</VTKFile>
"""


def write(result: Result, quantity: str, path: Path, stage: Stage) -> None:
    collection, folder = stage.claim(path), f"{path.stem}_snapshots"
    times, entries, jobs = result.snapshot_times.tolist(), [], []
    digits = max(4, len(str(len(times) - 1)))
    with opened(result) as file:
        blocks = len(numbered(file, "snapshots"))
    for frame, time in enumerate(times):
        for block in range(blocks):
            name = f"{folder}/block_{block}_{frame:0{digits}}.vts"
            entries.append(f'<DataSet timestep="{time!r}" part="{block}" file={quoteattr(name)}/>')
            jobs.append((stage.claim(path.parent / name), block, frame))
    for draft, block, frame in jobs:
        with draft.open("wb") as stream:
            stream.writelines(_grid(result, quantity, block, frame))
    collection.write_text(COLLECTION.format("\n".join(entries)), encoding="utf-8")


def _grid(result: Result, quantity: str, block: int, frame: int) -> Iterator[bytes]:
    with opened(result) as file:
        group: h5py.Group = file[f"snapshots/block_{block}"]
        rows, columns = group["x"].shape
        data, size = group[quantity], 24 * rows * columns
        names = components_of(data)
        scalar = names == [""]
        yield GRID.format(
            extent=f"0 {columns - 1} 0 0 0 {rows - 1}",
            time=float(result.snapshot_times[frame]),
            complete=result.complete,
            name=quantity,
            kind="Scalars" if scalar else "Vectors",
            n=1 if scalar else len(AXES),
            at=8 + size,
        ).encode()
        parts = [slice(j[0], j[-1] + 1) for j in strips(range(rows), columns)]
        yield from _vectors(size, PLANE, ([group[a][part] for a in PLANE] for part in parts))
        values = (frame_of(data, frame, part) for part in parts)
        if scalar:
            yield (size // len(AXES)).to_bytes(8, "little")
            yield from (part.astype("<f8").tobytes() for part in values)
        else:
            yield from _vectors(size, names, values)
        yield b"\n</AppendedData>\n</VTKFile>\n"


def _vectors(
    size: int, names: Sequence[str], parts: Iterable[Array | list[Array]]
) -> Iterator[bytes]:
    """Each part holds the components ``names``. The others are zero."""
    yield size.to_bytes(8, "little")
    for part in parts:
        vectors = np.zeros((*part[0].shape, len(AXES)), "<f8")
        for name, values in zip(names, part, strict=True):
            vectors[..., AXES.index(name)] = values
        yield vectors.tobytes()
