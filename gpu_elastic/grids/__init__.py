"""The mesh and its blocks: their shapes, axes and absorbing layers, and each rank's rows.

Nothing here holds an array of the grid's size. `gpu_elastic.planning` chooses the mesh, and
`gpu_elastic.assembly` fills the arrays.
"""
