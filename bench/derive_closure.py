"""The command `python -m bench.derive_closure`."""

from bench.verification.derive_closure import main

if __name__ == "__main__":
    main()
