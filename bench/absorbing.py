"""The command `python -m bench.absorbing`."""

from bench.accuracy.absorbing import main

if __name__ == "__main__":
    main()
