"""Drivers for the peers. They need NumPy and the peer, but not gpu_elastic."""
