"""The sweep's command line."""

from collections.abc import Sequence
from pathlib import Path

from mpisim.commands.arguments import Parser
from mpisim.model.config import Config
from mpisim.model.sweep_spec import ALL_SETTINGS, Options, read_sweep


def parse_sweep(arguments: Sequence[str] | None, description: str | None) -> tuple[list[Config], Options] | None:
    """None after printing the help."""
    parser = Parser("python -m mpisim.sweep", description)
    parser.add_argument("file", nargs="?", type=Path, metavar="SWEEP.toml", help="the same settings; flags override it")
    parser.add_settings(ALL_SETTINGS)
    try:
        parsed = parser.read(arguments)
    except SystemExit:
        return None
    return read_sweep(parsed.file, parsed.settings)
