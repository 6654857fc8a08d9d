"""Lists the example sweep files and the Slurm script, or copies them into a folder."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from mpisim.cli.arguments import Parser
from mpisim.common.errors import InputError
from mpisim.common.text import format_table

_FOLDER = Path(__file__).parent.parent / "examples"


def main(arguments: Sequence[str]) -> int:
    parser = Parser("mpisim examples", __doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="where to copy them; else they are only listed")
    folder = parser.read(arguments).folder
    examples = sorted(path for path in _FOLDER.iterdir() if path.suffix in (".toml", ".sh"))
    print(format_table([{"file": path.name, "what": _first_comment(path)} for path in examples]))
    if folder is None:
        print("\nTo copy them into a folder: mpisim examples FOLDER")
        return 0
    for path in examples:
        target = folder / path.name
        if target.exists() and target.read_bytes() != path.read_bytes():
            raise InputError(f"{target} exists and differs, so nothing was copied; choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for path in (path for path in examples if not (folder / path.name).exists()):
        shutil.copy(path, folder)
    print(f"\ncopied to {folder}")
    return 0


def _first_comment(path: Path) -> str:
    lines = path.read_text(encoding="utf-8").splitlines()
    return next(line[2:] for line in lines if line.startswith("# ")).split(". ")[0].rstrip(".")
