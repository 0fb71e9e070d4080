"""Bundled cases. Each is a folder with a case.toml, whose first line describes it."""

from pathlib import Path

from gpu_elastic import checks
from gpu_elastic.errors import InputError

NAMES = (
    "demo",
    "lamb",
    "basin",
    "plate",
    "tunnel",
    "hole",
    "marine",
    "lossy",
    "valley",
    "inversion",
)


def case_path(name: str) -> Path:
    """Return the path of an example's case file inside the package."""
    return Path(__file__).parent / checks.choice("example", name, NAMES) / "case.toml"


def summary(name: str) -> str:
    """Return the one-line description at the top of an example's case file."""
    return case_path(name).read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def write(name: str, folder: Path, overwrite: bool = False) -> Path:
    """Copy an example's files into a folder, and return the path of its case file."""
    files = sorted(file for file in case_path(name).parent.iterdir() if file.is_file())
    try:
        # Check all the targets first, so that a refusal changes nothing.
        for target in (folder / file.name for file in files):
            if not overwrite and (target.exists() or target.is_symlink()):
                raise InputError(f"{target} exists. Give --overwrite, or another folder with -o")
        folder.mkdir(parents=True, exist_ok=True)
        for file in files:
            (folder / file.name).write_bytes(file.read_bytes())
    except OSError as error:
        raise InputError(f"cannot write into {folder}: {error.strerror}") from None
    return folder / "case.toml"
