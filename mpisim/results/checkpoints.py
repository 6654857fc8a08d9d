"""One run's files beside the results: its checkpoint, its kept last state, and its retries."""

import os
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from mpisim.common.errors import DamagedFileError
from mpisim.devices import Array, Cpu, Device
from mpisim.engines.base import Attempt, Retry
from mpisim.engines.team import Member, Team
from mpisim.model.probes import Values
from mpisim.results.archive import Archive, open_archive, write_archive
from mpisim.results.corrections import corrections_since, described, present_revision
from mpisim.results.file_system import refresh, remove
from mpisim.run.methods import method_of
from mpisim.run.simulation import Histories, Simulation
from mpisim.settings.config import Config


class RunFolder:
    def __init__(self, work: Path, config: Config) -> None:
        self.config, self.path = config, work / config.key
        self.checkpoint, self.kept_state = self.path / "checkpoint.zip", self.path / "state.zip"

    def refresh(self) -> None:
        """Makes what another host has written here visible. Call it before reading."""
        refresh(self.path.parent)
        refresh(self.path)

    def save(self, path: Path, simulation: Simulation, *, with_state: bool = True) -> None:
        """Writes the rows and the state. Rows alone keep a finished run that awaits retries from being redone."""
        header = {"key": self.config.key, "layers": len(simulation.history), "with_state": with_state}
        header["revision"] = present_revision()
        header["companions"] = companions = [key for key in simulation.histories if key != self.config.key]
        rows = [_history_arrays(f"{key}/", simulation.histories[key]) for key in companions]
        arrays = chain(_history_arrays("", simulation.history), *rows, simulation.save() if with_state else ())
        team = simulation.team
        members = range(team.size if with_state and team.size > 1 else 0)
        # Each member writes a part under a new name, so the earlier checkpoint is whole until `path` is replaced.
        stamp = time.time_ns()
        parts = [path.with_name(f"{path.stem}-{stamp}-{member}.zip") for member in members]
        try:
            team.together({member: partial(_save_part, part) for member, part in enumerate(parts)})
            write_archive(path, header | {"parts": [part.name for part in parts]}, arrays, team.leader.device)
        except OSError:
            remove(parts)
            raise
        remove(set(self._parts_of(path)) - set(parts))
        for key in companions:
            _link(path, self.path.parent / key / path.name)

    def load(self, path: Path, team: Team, companions: Sequence[Config] = ()) -> tuple[Histories, Simulation | None]:
        """The rows so far, and the simulation to go on with unless they are enough. No rows if the file is no use.

        The rows are those of this run, and of those companions that the file has too.
        """
        with open_archive(path) as archive:
            prefixes = {archive.header["key"]: ""} | {key: f"{key}/" for key in archive.header.get("companions", ())}
            if self.config.key not in prefixes:
                raise ValueError("it belongs to another run")
            joined = [other for other in companions if other.key in prefixes]
            histories = {run.key: _read_history(archive, prefixes[run.key]) for run in (self.config, *joined)}
            if len(histories[self.config.key]) > self.config.steps:
                return {key: history[: self.config.steps + 1] for key, history in histories.items()}, None
            if not archive.header["with_state"]:
                return {}, None
            simulation = Simulation(self.config, team, joined)
            simulation.load(archive, histories)
            return histories, simulation

    def drop_outdated(self) -> str:
        """Removes the states and retries from before a fix that affects this run. Returns what was wrong with them."""
        found = []
        for path in (*self.path.glob("checkpoint.zip"), *self.path.glob("state.zip"), *self.path.glob("attempt-*.zip")):
            corrections = []
            with suppress(DamagedFileError), open_archive(path) as archive:  # damage is reported when it is loaded
                corrections = corrections_since(archive.header.get("revision", 0), self.config)
            if corrections:
                path.unlink()
                remove(self._parts_of(path))
            found += corrections
        return described(found)

    def set_aside(self, path: Path) -> Path:
        for part in self._parts_of(path):
            part.rename(self.path.with_name(f"{self.path.name}-{part.stem}.damaged"))
        return path.rename(self.path.with_name(f"{self.path.name}-{path.stem}-{time.time_ns()}.damaged"))

    def save_retry(self, layer: int, retry: Retry) -> None:
        write_archive(self.network_path(layer), *retry.save())

    def load_retry(self, layer: int, device: Device) -> Retry:
        with open_archive(self.network_path(layer)) as archive:
            return method_of(self.config).load_retry(archive, layer, device)

    def network_path(self, layer: int) -> Path:
        return self.path / f"network-{layer}.zip"

    def save_attempt(self, layer: int, slot: int, attempt: Attempt, rank: int) -> None:
        """Keeps an attempt's result. The layer's network goes as soon as all its attempts are known."""
        header = {"attempt": attempt, "rank": rank, "revision": present_revision()}
        with suppress(OSError):  # then a resumed run makes the attempt again
            write_archive(self._attempt_path(layer, slot), header, (), Cpu())
            if all(self._attempt_path(layer, other).exists() for other in range(1, self.config.attempts)):
                self.network_path(layer).unlink(missing_ok=True)

    def load_attempt(self, layer: int, slot: int) -> tuple[Attempt, int] | None:
        with suppress(DamagedFileError), open_archive(self._attempt_path(layer, slot)) as archive:
            return Attempt(*archive.header["attempt"]), int(archive.header["rank"])
        return None

    def tidy(self) -> None:
        """Removes the files of a run that is done and written. A kept state stays, with the attempts that it needs."""
        if not self.kept_state.exists():
            shutil.rmtree(self.path, ignore_errors=True)
            return
        remove([*self.path.glob("checkpoint*"), *self.path.glob("*.draft"), *self.path.glob("network-*")])

    def _parts_of(self, path: Path) -> list[Path]:
        """The members' files of a checkpoint, with any that a killed job left."""
        refresh(self.path)
        return list(self.path.glob(f"{path.stem}-*"))

    def _attempt_path(self, layer: int, slot: int) -> Path:
        return self.path / f"attempt-{layer}-{slot}.zip"


def _link(path: Path, other_name: Path) -> None:
    """Gives a companion the same checkpoint, at no cost. Without hard links it resumes only beside the first run."""
    draft = other_name.with_suffix(".link.draft")
    with suppress(OSError):
        other_name.parent.mkdir(exist_ok=True)
        draft.unlink(missing_ok=True)
        os.link(path, draft)
        draft.replace(other_name)


def _save_part(path: Path, member: Member) -> None:
    refresh(path.parent.parent)
    write_archive(path, {}, member.part.save(), member.device)


def _history_arrays(prefix: str, history: list[Values]) -> Iterator[tuple[str, Array]]:
    for name in sorted({name for row in history for name in row}):
        layers = [layer for layer, row in enumerate(history) if name in row]
        yield f"{prefix}history/{name}/layers", np.array(layers)
        yield f"{prefix}history/{name}/values", np.array([history[layer][name] for layer in layers], np.float64)


def _read_history(archive: Archive, prefix: str) -> list[Values]:
    folder = f"{prefix}history/"
    history: list[Values] = [{} for _ in archive.read(f"{folder}time/layers")]
    names = {member.split("/")[-2] for member in archive.header["arrays"] if member.startswith(folder)}
    for name in sorted(names):
        for layer, value in zip(archive.read(f"{folder}{name}/layers"), archive.read(f"{folder}{name}/values")):
            history[layer][name] = value
    return history
