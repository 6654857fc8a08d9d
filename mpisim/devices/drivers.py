"""Which GPU a machine has, found without CuPy, and what must be installed for it."""

import ctypes
import os
from pathlib import Path

_NVIDIAS_DRIVER = "libcuda.so.1"
_AMDS_DRIVER = Path("/dev/kfd")
_CAPABILITY = (75, 76)  # the driver's numbers for a device's major and minor compute capability
_OLDEST_FOR_CUDA_13 = (7, 5)
_PACKAGES = {"cuda12": "cupy-cuda12x[ctk]", "cuda13": "cupy-cuda13x[ctk]", "rocm": "cupy-rocm-7-0"}


def needed_extra() -> str | None:
    """The extra of mpisim for this machine's GPUs. It is None without a GPU, or if the driver is too old for any."""
    if found := _nvidia():
        cuda, capability = found
        if cuda < 12:
            return None
        return "cuda13" if cuda >= 13 and capability >= _OLDEST_FOR_CUDA_13 else "cuda12"
    is_masked = any(os.environ.get(f"{name}_VISIBLE_DEVICES") in ("", "-1") for name in ("HIP", "ROCR", "CUDA"))
    return "rocm" if os.access(_AMDS_DRIVER, os.R_OK | os.W_OK) and not is_masked else None


def has_gpu() -> bool:
    return bool(_nvidia() or needed_extra())


def how_to_install() -> str:
    """What CuPy needs on this machine, and the command that gets it."""
    extra = needed_extra()
    if extra is None and has_gpu():
        return "the NVIDIA driver is too old: CuPy needs version 525 or later, for CUDA 12"
    if extra is None:
        return (
            'with an NVIDIA driver, pip install "cupy-cuda12x[ctk]" (cuda13x for CUDA 13); '
            "with ROCm 7.0, pip install cupy-rocm-7-0 and set ROCM_HOME"
        )
    command = f'pip install "{_PACKAGES[extra]}>=14" (mpisim\'s {extra} extra), in the place of any other CuPy'
    if extra == "rocm":
        return f"this AMD GPU needs ROCm 7.0's libraries, with ROCM_HOME set to their folder, and CuPy: {command}"
    return f"beside its driver, this NVIDIA GPU needs CuPy and the CUDA toolkit's libraries: {command}"


def _nvidia() -> tuple[int, tuple[int, ...]] | None:
    """The newest CUDA that the driver serves, and the compute capability of the oldest GPU."""
    try:
        driver = ctypes.CDLL(_NVIDIAS_DRIVER)
    except OSError:
        return None

    def ask(function: str, *arguments: int) -> int:
        answer = ctypes.c_int(0)
        getattr(driver, function)(ctypes.byref(answer), *arguments)
        return answer.value

    if driver.cuInit(0) != 0:
        return None
    devices = [ask("cuDeviceGet", number) for number in range(ask("cuDeviceGetCount"))]
    capabilities = [tuple(ask("cuDeviceGetAttribute", part, device) for part in _CAPABILITY) for device in devices]
    return (ask("cuDriverGetVersion") // 1000, min(capabilities)) if devices else None
