"""One measurement in a process of its own: `python -m bench.race.worker REQUEST RESULT`."""

import importlib
import json
import resource
import sys
from pathlib import Path

from bench.problems.cases import Row

PEERS = ("deepwave", "devito", "torch")


def serve(request: Row) -> Row:
    """Call the request's "module:function" under its cap on memory."""
    if request["memory_cap"]:
        resource.setrlimit(resource.RLIMIT_DATA, (request["memory_cap"],) * 2)
    module, function = request["task"].split(":")
    try:
        task = getattr(importlib.import_module(module), function)
        return {"status": "ok", **task(**request["arguments"])}
    except ModuleNotFoundError as error:
        if error.name not in PEERS:
            raise
        advice = 'pip install ".[bench]"'
        return {"status": "missing", "reason": f"{error.name} is not installed: {advice}"}


if __name__ == "__main__":
    row = serve(json.loads(sys.argv[1]))
    Path(sys.argv[2]).write_text(json.dumps(row, default=lambda array: array.tolist()))
