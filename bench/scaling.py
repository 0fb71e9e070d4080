"""The command `python -m bench.scaling`."""

from bench.costs.scaling import main

if __name__ == "__main__":
    main()
