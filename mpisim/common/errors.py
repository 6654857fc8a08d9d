"""The errors that mpisim raises on purpose."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause."""


class NumericalError(ArithmeticError):
    """A run produced a NaN, or a factorisation failed with every driver."""


class DamagedFileError(Exception):
    """A checkpoint, or a network saved for a retry, cannot be read."""


class Stopped(BaseException):
    """A signal came before any run had started. Like KeyboardInterrupt, it passes every `except Exception`."""


@contextmanager
def blaming(place: object, separator: str = ": ") -> Iterator[None]:
    """Puts the place in the user's input, such as a file or a line, before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}{separator}{error}") from None
