"""Runs loops and drivers on a GPU: a loop becomes a CuPy kernel, and a driver launches those from Python."""

from collections.abc import Callable, Hashable
from functools import cache
from itertools import count
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

from mpisim.engines.pauli.gpu.translation import c_name, is_loop, translated

_THREADS = 256  # in a block
_MOST_BLOCKS = 2048  # enough to fill any GPU; beyond that a thread takes several indices
# Without fused multiply-adds a GPU rounds as the host does.
UNFUSED_IN_HIP, UNFUSED_IN_CUDA = "-ffp-contract=off", "--fmad=false"
_C_TYPES = {
    **{"?": "bool", "b": "signed char", "B": "unsigned char", "H": "unsigned short", "i": "int", "I": "unsigned"},
    **{"l": "long long", "q": "long long", "f": "float", "d": "double"},
}


@cache
def on_gpu(xp: Any, compiled: Any) -> Callable[..., Any]:
    """The GPU's form of a loop or a driver that Numba compiles for the host."""
    function = compiled.py_func
    if is_loop(function):
        return _Loop(xp, function)
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if hasattr(names.get(name), "py_func"):
            names[name] = _transfer if name == "transfer" else on_gpu(xp, names[name])
    return FunctionType(function.__code__, names)


def _transfer(target: Any, source: Any) -> None:
    if isinstance(target, np.ndarray):
        source.get(out=target)
    else:
        target.set(source)


class _Loop:
    def __init__(self, xp: Any, function: Callable[..., Any]) -> None:
        self._xp, self._function = xp, function
        self._kernels: dict[Hashable, Any] = {}

    def __call__(self, first: int, stop: int, *others: Any) -> None:
        if stop <= first:
            return
        flat: list[Any] = []
        kinds = tuple(_flatten(argument, flat) for argument in (first, stop, *others))
        if kinds not in self._kernels:
            option = UNFUSED_IN_HIP if self._xp.cuda.runtime.is_hip else UNFUSED_IN_CUDA
            source, name = kernel_source(self._function, kinds), f"mpisim_{c_name(self._function)}"
            self._kernels[kinds] = self._xp.RawKernel(source, name, options=("--std=c++17", option))
        blocks = min(_MOST_BLOCKS, -(-int(stop - first) // _THREADS))
        self._kernels[kinds]((blocks,), (_THREADS,), tuple(flat))


def _flatten(argument: Any, flat: list[Any]) -> Hashable:
    """Appends the kernel's parameters for an argument, and returns its kind.

    That is a scalar's type code; a named tuple's class with the kinds of its members; or None with an array's type
    code.
    """
    if isinstance(argument, tuple):
        return type(argument), tuple(_flatten(member, flat) for member in argument)
    if getattr(argument, "ndim", 0):
        flat += [argument, np.int64(len(argument)), np.int64(argument.shape[-1])]
        return None, argument.dtype.char
    flat.append(np.asarray(argument)[()])
    return str(flat[-1].dtype.char)


def kernel_source(function: Callable[..., Any], kinds: tuple[Any, ...]) -> str:
    """A kernel that puts its parameters together again, and calls the translated loop."""
    numbers, parameters, structs = count(), [], {}

    def parameter(c_type: str) -> str:
        name = f"p{next(numbers)}"
        parameters.append(f"{c_type} {name}")
        return name

    def rebuilt(kind: Any) -> tuple[str, str]:
        """An argument's type in C++, and its value."""
        if isinstance(kind, str):
            return _C_TYPES[kind], parameter(_C_TYPES[kind])
        holder, inner = kind
        if holder is None:
            c_type = f"Array<{_C_TYPES[inner]}>"
            values = [parameter(one) for one in (f"{_C_TYPES[inner]} *", "long long", "long long")]
        else:
            c_type, (types, values) = holder.__name__, zip(*map(rebuilt, inner))  # type: ignore[assignment]
            members = " ".join(f"{member_type} {name}_;" for member_type, name in zip(types, holder._fields))
            structs[c_type] = f"struct {c_type} {{ {members} }};"
        return c_type, f"{c_type}{{{', '.join(values)}}}"

    arguments = ", ".join([rebuilt(kind)[1] for kind in kinds])
    name = c_name(function)
    head = f'extern "C" __global__ void mpisim_{name}({", ".join(parameters)})'
    inside = ["namespace mpisim {", *structs.values(), translated(function), "}"]
    kernel = f"{head} {{\n    using namespace mpisim;\n    {name}({arguments});\n}}\n"
    return "\n".join([Path(__file__).with_name("prelude.cuh").read_text(), *inside, kernel])
