"""What rank 0 shows while the sweep runs: a bar on a terminal, and plain lines elsewhere."""

import os
import sys
import time
import warnings
from contextlib import suppress
from pathlib import Path

from tqdm import tqdm

from mpisim.ensemble.messages import Ending, RunEnded, RunTask

_LINE_SECONDS = 10.0
_LINE_FOR_EACH_RUN_UP_TO = 200


class ProgressDisplay:
    def __init__(self, tasks: list[RunTask]) -> None:
        self._layers = {task.run: 0 for task in tasks}
        self._total = sum(task.config.steps + 1 for task in tasks)
        self._done = self._ended = 0
        self._start = self._last_line = time.monotonic()
        self._bar = _make_bar(self._total)

    def say(self, text: str) -> None:
        if self._bar is not None:
            self._bar.write(text, file=sys.stderr)
        else:
            print(text, file=sys.stderr, flush=True)

    def advance(self, run: int, layers: int) -> None:
        gained, self._layers[run] = layers - self._layers[run], layers
        self._done += gained
        if self._bar is not None:
            self._bar.set_postfix_str(f"{self._ended}/{len(self._layers)} runs", refresh=False)
            self._bar.update(gained)
        elif time.monotonic() > self._last_line + _LINE_SECONDS:
            self._line("")

    def end(self, task: RunTask, message: RunEnded) -> None:
        if message.ending != Ending.STOPPED:
            self._ended += 1
            self.advance(task.run, task.config.steps + 1)
        if message.reason:
            self.say(f"run {task.run} failed on rank {message.rank}: {message.reason}")
        elif self._bar is None and len(self._layers) <= _LINE_FOR_EACH_RUN_UP_TO:
            self._line(f": run {task.run} {message.ending.value} on rank {message.rank}")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _line(self, event: str) -> None:
        self._last_line = time.monotonic()
        elapsed = tqdm.format_interval(self._last_line - self._start)
        self.say(f"[{elapsed}] {self._ended}/{len(self._layers)} runs, {self._done}/{self._total} layers{event}")


def _make_bar(total: int) -> tqdm | None:
    if "ipykernel" in sys.modules:  # a notebook, with a widget if it has ipywidgets
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            from tqdm.auto import tqdm as notebook_bar
        return notebook_bar(total=total, unit="layer")
    return tqdm(total=total, unit="layer", leave=False, ncols=79) if _on_terminal() else None


def _on_terminal() -> bool:
    """Whether a person is watching. mpirun gives its ranks pipes, so what counts is where its own output goes."""
    with suppress(OSError):
        process = Path(f"/proc/{os.getppid()}")
        for _ in range(2):  # MPICH puts a proxy in between
            name, status = (process / "stat").read_text().rsplit(")", 1)
            if any(launcher in name for launcher in ("mpirun", "mpiexec", "prterun", "orterun")):
                return os.readlink(process / "fd/2").startswith(("/dev/pts/", "/dev/tty"))
            process = Path(f"/proc/{status.split()[1]}")
    return sys.stderr.isatty()
