"""NVIDIA's run-time compiler from PyPI, which needs no GPU. `python -m tests.devices.nvrtc` fetches it."""

import ctypes
import re
from functools import cache

from tests.emulated_gpu.build import HOME, WHEEL, fetch

# The oldest and the newest architecture of docs/clusters.md, each with its toolkit: the compiler, and its headers.
TOOLKITS = {
    "sm_60": ("nvidia-cuda-nvrtc-cu12==12.0.140", "nvidia-cuda-runtime-cu12==12.0.146"),
    "sm_121": ("nvidia-cuda-nvrtc==13.5.79", "nvidia-cuda-runtime==13.5.76"),
}
MAKER = re.compile(r"\b(ElementwiseKernel|ReductionKernel|RawKernel|RawModule|rawkernel|create_ufunc)\b")
_GLOBAL_LOCALE = ctypes.c_void_p(-1)
CUPYS_HEADERS = WHEEL / "cupy/_core/include"  # the same in every build of CuPy


@cache
def toolkit(architecture):
    """The loaded compiler, and the folders of headers that CuPy would give it."""
    folder = HOME / TOOLKITS[architecture][0].replace("==", "-")
    fetch(folder, *TOOLKITS[architecture])
    ctypes.CDLL(str(next(folder.rglob("libnvrtc-builtins.so.*"))))  # the compiler opens it by name
    cccl = [CUPYS_HEADERS / "cupy/_cccl" / part for part in ("cub", "thrust", "libcudacxx")]
    headers = [*cccl, CUPYS_HEADERS, next(folder.rglob("cuda_fp16.h")).parent]
    return ctypes.CDLL(str(next(folder.rglob("libnvrtc.so.*")))), headers


def errors(architecture, source, options=(), name_expressions=()):
    """The compiler's complaints, or "" if it makes machine code."""
    nvrtc, headers = toolkit(architecture)
    program = ctypes.c_void_p()
    assert nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"kernel.cu", 0, None, None) == 0
    for expression in name_expressions:
        assert nvrtc.nvrtcAddNameExpression(program, expression.encode()) == 0
    words = [f"-arch={architecture}", "-ftz=true", *(f"-I{folder}" for folder in headers), *options]
    if not any("-std=" in word for word in words):
        words.append("--std=c++17")
    status = nvrtc.nvrtcCompileProgram(program, len(words), (ctypes.c_char_p * len(words))(*map(str.encode, words)))
    ctypes.CDLL(None).uselocale(_GLOBAL_LOCALE)  # CUDA 12.0 leaves this thread with one in which files are ASCII
    size = ctypes.c_size_t()
    nvrtc.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    log = ctypes.create_string_buffer(size.value)
    nvrtc.nvrtcGetProgramLog(program, log)
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    return f"status {status}: {log.value.decode()}" if status else ""


if __name__ == "__main__":
    for architecture in TOOLKITS:
        toolkit(architecture)
