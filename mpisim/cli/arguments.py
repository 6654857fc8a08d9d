"""An argument parser whose flags derive from the declared settings, and whose errors name the cause."""

import argparse
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from mpisim.analysis.choice import OutdatedWarning
from mpisim.common.errors import InputError
from mpisim.common.text import printable
from mpisim.ensemble.summary import print_reading
from mpisim.request.configure import expand
from mpisim.settings import values
from mpisim.settings.config import Config
from mpisim.settings.sweep_spec import ALL_SETTINGS, Options, read_sweep, refuse_demo_of_another_model

_NEGATIVE_VALUE = re.compile(
    r"-(\.?\d|pi|π|inf|nan|[xyz]+($|[,\d_+-])|[01+rl][01+\-rl]*$|t$|t[*/+-]|[a-z]+\()", re.IGNORECASE
)
_FILE = re.compile(r"[^-].*\.(toml|h5|hdf5)", re.IGNORECASE)


class Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str | None) -> None:
        super().__init__(
            prog, None, description, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False
        )
        self._settings: list[str] = []

    def error(self, message: str) -> NoReturn:
        raise InputError(message)

    def add_settings(self, names: Iterable[str], *, shown: Iterable[str] | None = None, defaults: bool = True) -> None:
        """Adds a flag for each setting. Values stay text: `read_settings` checks them, as it does a file's."""
        for name in names:
            setting, flag = ALL_SETTINGS[name], name.replace("_", "-")
            default = getattr(Config, name, getattr(Options, name, None))
            text = setting.help.replace("%", "%%") if shown is None or name in shown else argparse.SUPPRESS
            self._settings.append(name)
            if setting.parse is values.boolean:
                self.add_argument(f"--{flag}", action=argparse.BooleanOptionalAction, help=text)
                continue
            if text is not argparse.SUPPRESS and defaults:
                shown_default = " ".join(map(str, default)) if isinstance(default, tuple) else default
                text = ("+ " if setting.swept else "") + text + (f" (default {shown_default})" if default else "")
            several: dict[str, Any] = {"nargs": "+", "action": "extend"} if setting.swept or setting.listed else {}
            self.add_argument(f"--{flag}", help=text, metavar="V", **several)

    def read(self, arguments: Sequence[str] | None) -> argparse.Namespace:
        """Parses the arguments. `settings` in the result has the settings that were given."""
        words = self._prepared(sys.argv[1:] if arguments is None else arguments)
        parsed, unknown = self.parse_known_args(words)
        if unknown:
            word = unknown[0].strip().split("=")[0]
            flags = [flag for flag in self._option_string_actions if flag.startswith("--")]
            raise InputError(f"unknown argument {word}{values.nearest('--' + word.lstrip('-'), flags)}")
        parsed.settings = {name: getattr(parsed, name) for name in self._settings if getattr(parsed, name) is not None}
        return parsed

    def _prepared(self, arguments: Sequence[str]) -> list[str]:
        files: list[str] = []
        words: list[str] = []
        for word in arguments:
            if word.startswith("--"):
                flag, equals, value = word.partition("=")
                words.append(flag.replace("_", "-") + equals + value)
            elif _NEGATIVE_VALUE.match(word):
                words.append(f" {word}")  # argparse would take -1e-3 or -x for a flag
            elif _FILE.fullmatch(word) and self._follows_list(words):
                files.append(word)  # a flag with several values would swallow it
            else:
                words.append(word)
        positional = next((index for index, word in enumerate(words) if word.startswith("--")), len(words))
        return words[:positional] + files + words[positional:]

    @staticmethod
    def _follows_list(words: list[str]) -> bool:
        return any(word.startswith("--") for word in words) and not words[-1].startswith("--")


def parse_sweep(arguments: Sequence[str] | None, description: str | None) -> tuple[list[Config], Options] | None:
    """Returns the runs and the options that the arguments ask for, or None after printing the help."""
    parser = Parser("python -m mpisim.sweep", description)
    parser.add_argument("file", nargs="?", type=Path, metavar="SWEEP.toml", help="the same settings; flags override it")
    parser.add_settings(ALL_SETTINGS)
    try:
        parsed = parser.read(arguments)
    except SystemExit:
        return None
    groups, options = read_sweep(parsed.file, parsed.settings)
    refuse_demo_of_another_model(parsed.file, parsed.settings)
    sweep = expand(groups)
    print_reading(sweep)
    return sweep.configs, options


def guarded(command: Callable[[], int]) -> int:
    """Runs a command. Bad input ends it with its message and exit code 2."""
    try:
        with _plain_warnings():
            return command()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
    except BrokenPipeError:
        sys.stderr.close()  # the reader, such as head, has seen enough
        return 0
    except OSError as error:
        print(f"error: cannot use {error.filename}: {error.strerror}", file=sys.stderr)
    return 2


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Prints each warning once, without the line of Python that gave it."""
    seen = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            print(printable(f"warning: {message}"), file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", OutdatedWarning)
        warnings.showwarning = show
        yield
