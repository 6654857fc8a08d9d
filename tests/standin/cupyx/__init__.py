"""The part of cupyx that goes with the stand-in."""

from contextlib import contextmanager

from cupy import settings


@contextmanager
def errstate(*, linalg):
    previous, settings.linalg = getattr(settings, "linalg", "ignore"), linalg
    try:
        yield
    finally:
        settings.linalg = previous
