"""`python -m tests.emulator ARGS` is `gpu-elastic ARGS` with the emulator as its GPU."""

import sys

from . import install

if __name__ == "__main__":
    install()
    from gpu_elastic.cli import main

    sys.exit(main(sys.argv[1:]))
