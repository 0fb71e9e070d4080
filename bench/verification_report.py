"""The command `python -m bench.verification_report`."""

from bench.verification.report import main

if __name__ == "__main__":
    main()
