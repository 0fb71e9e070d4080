"""The command `python -m bench.site_response`."""

from bench.costs.site_response import main

if __name__ == "__main__":
    main()
