"""A result, saved as the file that its run would have written."""

import os
import shutil
from pathlib import Path

from gpu_elastic import checks
from gpu_elastic.results.result import Result, opened, stream
from gpu_elastic.staging import staged


def save_result(result: Result, path: str | os.PathLike[str], overwrite: bool) -> None:
    path = Path(checks.instance("path", path, str, os.PathLike))
    with staged(path, checks.flag("overwrite", overwrite), result.path) as stage:
        draft = stage.claim(path)
        with opened(result):  # refuses a file that has gone or changed since it was loaded
            source = stream(result)
        with source, draft.open("wb") as target:
            shutil.copyfileobj(source, target)
