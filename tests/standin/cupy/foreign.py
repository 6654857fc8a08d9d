"""What the stand-in runs outside NumPy: a kernel's C code, and a cuBLAS call on bare addresses."""

import ctypes
import subprocess
import tempfile
from functools import cache

import numpy as np

C_TYPES = {"float32": "float", "float64": "double", "int64": "long long"}


def run_elementwise(parameters, operation, arguments, size):
    declared = [words.split() for words in parameters.split(",")]
    types, values, signature = {"int64": "int64"}, [], []
    for words, argument in zip(declared, arguments, strict=True):
        kind, name = words[-2:]
        if types.setdefault(kind, argument.dtype.name) != argument.dtype.name:
            raise TypeError(f"{name} is {argument.dtype}, not {types[kind]}")
        is_raw = words[0] == "raw"
        assert argument.flags.c_contiguous and argument.ndim == is_raw
        values.append(ctypes.c_void_p(argument.ctypes.data) if is_raw else ctypes.c_longlong(int(argument)))
        signature.append(f"{C_TYPES[types[kind]]} {'*' * is_raw}{name}")
    loop = f"for (long long i = size - 1; i >= 0; --i) {{ {operation} }}"
    source = f"typedef {C_TYPES[types['T']]} T; void run({', '.join(signature)}, long long size) {{ {loop} }}"
    _compiled(source).run(*values, ctypes.c_longlong(size))


@cache
def _compiled(source):
    with tempfile.TemporaryDirectory() as folder:
        command = ["cc", "-O1", "-shared", "-fPIC", "-x", "c", "-", "-o", f"{folder}/kernel.so"]
        subprocess.run(command, input=source, text=True, check=True)
        return ctypes.CDLL(f"{folder}/kernel.so")


def gemm_strided_batched(
    dtype, transa, transb, m, n, k, alpha, a, lda, stride_a, b, ldb, stride_b, beta, c, ldc, stride_c, batch
):
    """As cuBLAS defines it, on matrices that are stored by column. Returns its flops."""

    def matrices(address, rows, columns, leading=1, stride=0, count=1):
        assert max(1, rows) <= leading < 2**31, "CUBLAS_STATUS_INVALID_VALUE"
        first = np.ctypeslib.as_array(ctypes.cast(address, ctypes.POINTER(np.ctypeslib.as_ctypes_type(dtype))), (1,))
        strides = [first.itemsize * step for step in (stride, 1, leading)]
        return np.lib.stride_tricks.as_strided(first, (count, rows, columns), strides)

    left = matrices(a, k, m, lda, stride_a, batch).mT if transa else matrices(a, m, k, lda, stride_a, batch)
    right = matrices(b, n, k, ldb, stride_b, batch).mT if transb else matrices(b, k, n, ldb, stride_b, batch)
    out, kept = matrices(c, m, n, ldc, stride_c, batch), matrices(beta, 1, 1).item()
    out[...] = matrices(alpha, 1, 1).item() * (left @ right) + (kept * out if kept else 0)
    return 2 * batch * m * n * k
