"""The benchmark of gpu_elastic beside its peers. Run `python -m bench --help`."""
