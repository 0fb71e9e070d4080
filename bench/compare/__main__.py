"""The command `python -m bench.compare`."""

from bench.compare.command import main

if __name__ == "__main__":
    raise SystemExit(main())
