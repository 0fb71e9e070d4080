"""The command `python -m bench.tables`."""

from bench.race.tables import main

if __name__ == "__main__":
    main()
