"""The command `python -m bench.plane_waves`."""

from bench.accuracy.plane_waves import main

if __name__ == "__main__":
    main()
