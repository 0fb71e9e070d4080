"""What the benchmarks share: the machine's description, and how a call is timed."""
