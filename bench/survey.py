"""The command `python -m bench.survey`."""

from bench.costs.survey import main

if __name__ == "__main__":
    raise SystemExit(main())
