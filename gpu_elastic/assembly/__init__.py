"""From a mesh to the arrays that the kernels read, and the storage of the fields."""
