"""The command `python -m bench.cuda_resources`."""

from bench.kernels.cuda_resources import main

if __name__ == "__main__":
    main()
