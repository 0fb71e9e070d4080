"""The outlines of a case's bodies in a result file, and which of the user's layers blocks hold."""

import h5py
import numpy as np

from gpu_elastic.grids.mesh import Mesh


def lay_out(file: h5py.File, mesh: Mesh) -> None:
    """After the blocks' outlines."""
    for k, block in enumerate(mesh.blocks):
        layers, attrs = mesh.groups[block.layout.layer], file[f"outline/block_{k}"].attrs
        attrs["layer"] = layers[0]
        if len(layers) > 1:
            attrs["last_layer"] = layers[-1]
    own = mesh.case.bodies  # then their images across a periodic seam
    bodies = [*own, *(body for body in mesh.bodies.values() if body not in own)]
    for k, body in enumerate(bodies):
        group = file.create_group(f"bodies/body_{k}")
        group.attrs["void"] = int(body.void)
        vertex = group.create_dataset("vertex", data=np.arange(body.corners.shape[1]))
        vertex.make_scale("vertex")
        vertex.attrs["units"] = "1"
        for name, values in zip("xz", body.corners, strict=True):
            data = group.create_dataset(name, data=values)
            data.attrs["units"] = "m"
            data.dims[0].attach_scale(vertex)
