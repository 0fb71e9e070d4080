"""The command `python -m bench.fault`."""

from bench.costs.fault import main

if __name__ == "__main__":
    main()
