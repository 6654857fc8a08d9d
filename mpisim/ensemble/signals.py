"""The signals that ask a sweep to save and stop. This is imported before anything slow, so it needs no NumPy."""

import atexit
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from mpisim.common.errors import Stopped

_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)


class Signals:
    """Notes the signals that come, for the sweep to heed when it can."""

    def __init__(self) -> None:
        self.cause = ""  # names the first one that came
        self.received: set[int] = set()
        self._interrupts = False

    def catch(self) -> dict:
        """Installs its handlers, and returns those that there were."""
        numbers = _SIGNALS if threading.current_thread() is threading.main_thread() else ()
        return {number: signal.signal(number, self._note) for number in numbers}

    def catch_for_good(self) -> None:
        """Catches the signals until the process ends.

        Python drops its handlers as it exits, before MPI has ended. But it leaves an ignored signal ignored.
        """
        for number in self.catch():
            atexit.register(signal.signal, number, signal.SIG_IGN)

    @contextmanager
    def caught(self) -> Iterator[None]:
        previous = self.catch()
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler or signal.SIG_DFL)

    @contextmanager
    def interrupting(self) -> Iterator[None]:
        """Within this context a signal raises `Stopped` at once. It is for work that writes nothing."""
        self._interrupts = True
        try:
            if self.cause:
                raise Stopped(self.cause)
            yield
        finally:
            self._interrupts = False

    def pass_on(self) -> None:
        """Lets the signals that came do what they would have done. Call it when they are no longer caught.

        SIGUSR1 means only "save and stop" here, so it goes to a handler of the program's own, or else nowhere.
        """
        for number in _SIGNALS:
            if number in self.received and (number != signal.SIGUSR1 or callable(signal.getsignal(number))):
                sys.stdout.flush()  # SIGTERM ends the process without doing so
                sys.stderr.flush()
                signal.raise_signal(number)

    def _note(self, number: int, frame: object) -> None:
        self.received.add(number)
        self.cause = self.cause or f"{signal.Signals(number).name} received"
        if self._interrupts:
            self._interrupts = False
            raise Stopped(self.cause)
