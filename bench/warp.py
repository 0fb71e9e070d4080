"""The command `python -m bench.warp`."""

from bench.costs.warp import main

if __name__ == "__main__":
    main()
