"""Snapshots as VTK structured grids, one for each block and time, and the collection of them."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from xml.sax.saxutils import quoteattr

import h5py
import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.exports.recording import PLANE, components_of, frame_of
from gpu_elastic.grids.shapes.geometry import row_batches
from gpu_elastic.results.result import Result, numbered_groups, opened
from gpu_elastic.staging import StagingArea

AXES = ("x", "y", "z")  # of every vector in VTK
GRID_HEADER = """<?xml version="1.0"?>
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


def write(result: Result, quantity: str, path: Path, stage: StagingArea) -> None:
    """Write the collection to ``path``, and the grids to a folder beside it."""
    collection = stage.claim(path)
    times = result.snapshot_times.tolist()
    digits = max(4, len(str(len(times) - 1)))
    with opened(result) as file:
        block_count = len(numbered_groups(file, "snapshots"))
    entries = []
    drafts = {}
    # All names are claimed first, so that a refusal comes before the slow part.
    for frame, time in enumerate(times):
        for block in range(block_count):
            name = f"{path.stem}_snapshots/block_{block}_{frame:0{digits}}.vts"
            entries.append(f'<DataSet timestep="{time!r}" part="{block}" file={quoteattr(name)}/>')
            drafts[block, frame] = stage.claim(path.parent / name)
    for (block, frame), draft in drafts.items():
        with draft.open("wb") as stream:
            stream.writelines(_grid_file(result, quantity, block, frame))
    collection.write_text(COLLECTION.format("\n".join(entries)), encoding="utf-8")


def _grid_file(result: Result, quantity: str, block: int, frame: int) -> Iterator[bytes]:
    """Yield the contents of one .vts file, a strip of rows at a time."""
    with opened(result) as file:
        group: h5py.Group = file[f"snapshots/block_{block}"]
        rows, columns = group["x"].shape
        dataset = group[quantity]
        components = components_of(dataset)
        is_scalar = components == [""]
        scalar_bytes = 8 * rows * columns
        vector_bytes = len(AXES) * scalar_bytes
        yield GRID_HEADER.format(
            extent=f"0 {columns - 1} 0 0 0 {rows - 1}",
            time=float(result.snapshot_times[frame]),
            complete=result.complete,
            name=quantity,
            kind="Scalars" if is_scalar else "Vectors",
            n=1 if is_scalar else len(AXES),
            at=8 + vector_bytes,  # after the points, and the 8 bytes that give their size
        ).encode()
        row_slices = [slice(j[0], j[-1] + 1) for j in row_batches(range(rows), columns)]
        points = ([group["x"][strip], group["z"][strip]] for strip in row_slices)
        yield from _vector_array(vector_bytes, PLANE, points)
        values = (frame_of(dataset, frame, strip) for strip in row_slices)
        if is_scalar:
            yield scalar_bytes.to_bytes(8, "little")
            yield from (strip.astype("<f8").tobytes() for strip in values)
        else:
            yield from _vector_array(vector_bytes, components, values)
        yield b"\n</AppendedData>\n</VTKFile>\n"


def _vector_array(
    byte_count: int, components: Sequence[str], row_strips: Iterable[Array | list[Array]]
) -> Iterator[bytes]:
    """Yield an array of 3D vectors in VTK's raw form. Components that the strips lack are zero."""
    yield byte_count.to_bytes(8, "little")
    for strip in row_strips:
        vectors = np.zeros((*strip[0].shape, len(AXES)), "<f8")
        for component, values in zip(components, strip, strict=True):
            vectors[..., AXES.index(component)] = values
        yield vectors.tobytes()
