"""The command `python -m bench.gradient`."""

from bench.gradient.study import main

if __name__ == "__main__":
    raise SystemExit(main())
