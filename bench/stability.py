"""The command `python -m bench.stability`."""

from bench.accuracy.stability import main

if __name__ == "__main__":
    raise SystemExit(main())
