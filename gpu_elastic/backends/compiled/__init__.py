"""The code that the cpu and cuda back ends share: pointwise kernels, and their launches."""
