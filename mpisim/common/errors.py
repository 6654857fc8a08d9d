"""The errors that mpisim raises on purpose."""


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the cause."""


class NumericalError(ArithmeticError):
    """A run produced a NaN, or a factorisation failed with every driver."""


class DamagedFileError(Exception):
    """A checkpoint, or a network saved for a retry, cannot be read."""


class Stopped(BaseException):
    """A signal came before any run had started. Like KeyboardInterrupt, it passes every `except Exception`."""
