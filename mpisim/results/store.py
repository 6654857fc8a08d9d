"""What the runs of one model leave for each other, in the folder beside the results."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from mpisim.common.errors import DamagedFileError
from mpisim.devices import Cpu
from mpisim.engines.team import Store
from mpisim.results.archive import open_archive, write_archive
from mpisim.results.corrections import present_revision
from mpisim.results.file_system import refresh
from mpisim.results.same_model import model_key
from mpisim.results.workspace import STORE
from mpisim.settings.config import Config


class FileStore(Store):
    """Each run writes a file of its own. It only saves work, so one that cannot be read or written is passed over."""

    def __init__(self, work: Path, config: Config) -> None:
        super().__init__()
        self._work, self._config = work, config

    def read(self) -> dict[str, np.ndarray]:
        """Of arrays with one name, the longest."""
        for folder in (self._work, self._folder.parent, self._folder):
            refresh(folder)
        found = []
        for path in sorted(self._folder.glob("*.zip")):
            with suppress(DamagedFileError), open_archive(path) as archive:
                if archive.header["revision"] == present_revision():
                    found += [(name, archive.read(name)) for name in archive.header["arrays"]]
        return dict(sorted(found, key=lambda item: len(item[1])))

    def add(self, arrays: dict[str, np.ndarray]) -> None:
        super().add(arrays)  # a run may have two evolutions
        with suppress(OSError):
            path = self._folder / f"{self._config.key}.zip"
            write_archive(path, {"revision": present_revision()}, self._arrays.items(), Cpu())

    @property
    def _folder(self) -> Path:
        return self._work / STORE / model_key(self._config)
