"""The command `python -m bench.accuracy`."""

from bench.accuracy.tables import main

if __name__ == "__main__":
    main()
