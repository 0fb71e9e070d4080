"""The cases that the benchmarks and some tests run, and their reference solutions."""
