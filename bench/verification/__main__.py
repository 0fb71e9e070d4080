"""The command `python -m bench.verification`."""

from bench.verification.record import main

if __name__ == "__main__":
    raise SystemExit(main())
