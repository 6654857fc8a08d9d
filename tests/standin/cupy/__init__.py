"""A strict stand-in for CuPy, on NumPy. It refuses what CuPy refuses, and counts what a GPU would pay for.

It has only the names in FUNCTIONS and METHODS, with only those keywords; test_gpu.py checks both against a real wheel.
STANDIN_GPUS and STANDIN_BYTES set the number of devices and the memory of each. STANDIN_SLICES makes
them slices of one GPU, and STANDIN_FAULT=driver-only leaves them without a compiler and cuBLAS.
"""

import bisect
import math
import operator
import os
import threading
import weakref
from types import SimpleNamespace

import numpy as np

from cupy import foreign

FUNCTIONS = {
    **dict.fromkeys(("empty", "zeros", "ones", "eye"), ("dtype",)),
    **dict.fromkeys(("abs", "sqrt", "copysign", "log", "dot", "trace", "tensordot", "copyto"), ()),
    **dict.fromkeys(("empty_like", "ascontiguousarray", "concatenate", "stack"), ()),
    **dict.fromkeys(("matmul", "multiply"), ("out",)),
    "linalg.qr": ("mode",),
}
METHODS = {
    **dict.fromkeys(
        (
            "reshape",
            "ravel",
            "transpose",
            "swapaxes",
            "astype",
            "view",
            "fill",
            "conj",
            "diagonal",
            "max",
            "prod",
            "copy",
        ),
        (),
    ),
    "sum": ("axis", "dtype"),
    "take": ("axis",),
}
ATTRIBUTES = ("shape", "strides", "size", "ndim", "dtype", "itemsize", "nbytes", "T", "real")
RUNTIME = (
    *("asarray", "asnumpy", "get_default_memory_pool", "cuda.runtime.getDeviceCount"),
    *("cuda.Device.use", "cuda.Device.mem_info", "cuda.Device.pci_bus_id", "cuda.Device.__enter__"),
    *("cuda.MemoryPool.total_bytes", "cuda.MemoryPool.free_all_blocks", "cuda.MemoryPool.set_limit"),
    *("cuda.MemoryPool.get_limit", "cuda.runtime.getDeviceProperties", "cuda.runtime.CUDARuntimeError"),
    *("ElementwiseKernel", "cuda.device.get_cublas_handle", "ndarray.data", "cuda.MemoryPointer.ptr"),
)


class Settings(threading.local):
    """The current device and the error state belong to a thread."""

    device = 0


counts = SimpleNamespace()
settings = Settings()
contexts = set()  # the devices that this process has opened


def reset_counts():
    vars(counts).update(launches=0, products=[], allocations=[], to_host=[], to_device=[])


reset_counts()


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    pass


class CUBLASError(RuntimeError):
    pass


class Pool:
    """Of one device. It keeps freed blocks for requests that they can serve, until one of its own allocations fails."""

    def __init__(self, device):
        self.device, self.used, self.cached, self.limit = device, 0, [], 0

    @property
    def held(self):
        return self.used + sum(self.cached)

    def take(self, size):
        index = bisect.bisect_left(self.cached, size)
        if index < len(self.cached):
            if rest := self.cached.pop(index) - size:
                bisect.insort(self.cached, rest)
        else:
            room = min(_capacity(self.device), self.limit or math.inf)
            if self.held + size > room:
                self.cached.clear()
            if self.used + size > room:
                raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        self.used += size

    def give_back(self, size):
        self.used -= size
        bisect.insort(self.cached, size)


pools = {}


def _current():
    return settings.device


def _pool():
    device = _current()
    contexts.add(device)
    return pools.get(device) or pools.setdefault(device, Pool(device))


class ndarray:
    __array_ufunc__ = None

    def __init__(self, data):
        self._data, self._device = data, settings.device

    def __array__(self, *args, **kwargs):
        raise TypeError("implicit conversion to a NumPy array is not allowed")

    def __bool__(self):
        raise TypeError("a hidden read of the device: use to_host")

    __float__ = __int__ = __index__ = __bool__

    @property
    def data(self):
        return SimpleNamespace(ptr=_unwrap(self).ctypes.data)

    def __len__(self):
        return len(self._data)

    def __iter__(self):
        return (self[index] for index in range(len(self)))

    def __getitem__(self, key):
        key = key if isinstance(key, tuple) else (key,)
        return _call(lambda data, key: data[key if ... in key else (*key, ...)], self, key)

    def __setitem__(self, key, value):
        _call(operator.setitem, self, key, value)


def _unwrap(value):
    kind = type(value)
    if kind is ndarray:
        if value._device != settings.device:
            raise ValueError("the array's device is not the current one")
        return value._data
    if kind is list or kind is tuple:
        return kind(map(_unwrap, value))
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was mixed with device arrays")
    return value


def _wrap(result):
    """Counts the memory of an array that is no view of a known one."""
    if isinstance(result, tuple):
        return tuple(map(_wrap, result))
    if result is None:
        return None
    result = np.asarray(result)
    owner = result
    while isinstance(owner.base, np.ndarray):
        owner = owner.base
    if id(owner) not in _owners:
        pool, name, size = _pool(), id(owner), owner.nbytes
        pool.take(size)
        _owners[name] = weakref.ref(owner, lambda _: (_owners.pop(name), pool.give_back(size)))
        counts.allocations.append(size)
    return ndarray(result)


_owners = {}


def _call(function, *args, **kwargs):
    allocations = len(counts.allocations)
    if kwargs:
        kwargs = {name: _unwrap(value) for name, value in kwargs.items()}
    result = _wrap(function(*map(_unwrap, args), **kwargs))
    is_view = result is not None and len(counts.allocations) == allocations and "out" not in kwargs
    is_launch = not is_view and function not in (np.empty, np.empty_like)
    if is_launch and os.environ.get("STANDIN_FAULT") == "driver-only":
        raise RuntimeError("CuPy failed to load libnvrtc.so.13")
    counts.launches += is_launch
    return result


def _checked(function, name, keywords):
    def call(*args, **kwargs):
        if unknown := kwargs and set(kwargs) - set(keywords):
            raise TypeError(f"{name} has no argument {unknown}")
        return _call(function, *args, **kwargs)

    return call


def _matmul(a, b, out=None):
    """CuPy copies a strided matrix, a batch that is not in C order, and a result that does not fit `out` as it is."""
    for operand in (a, b):
        if not (operand.flags.c_contiguous or (operand.flags.f_contiguous and max(a.ndim, b.ndim) <= 2)):
            counts.allocations.append(operand.nbytes)
            counts.launches += 1
    if out is not None and not (out.flags.c_contiguous and out.dtype == a.dtype == b.dtype):
        counts.allocations.append(out.nbytes)
    if max(*a.shape, *b.shape) >= 2**31:
        raise OverflowError("CuPy casts sizes to int32 unchecked")
    counts.products.append(2 * a.size * (b.shape[-1] if b.ndim > 1 else 1))
    return np.matmul(a, b, out=out)


def _qr(matrix, mode="reduced"):
    if getattr(settings, "linalg", "ignore") != "raise":
        raise RuntimeError("outside cupyx.errstate(linalg='raise'), a failure here would be silent")
    factors = np.linalg.qr(matrix, mode)
    if mode != "r":
        counts.allocations.append(matrix.nbytes)  # its copy of the input
        return tuple(factors)
    whole_copy = np.empty_like(matrix)
    whole_copy[: len(factors)] = factors
    return whole_copy[: len(factors)]


class ElementwiseKernel:
    """With raw arrays and scalars alone. Its C code is compiled for the host, and runs as one loop."""

    def __init__(self, in_params, out_params, operation, name):
        self._parameters, self._operation = f"{in_params}, {out_params}", operation

    def __call__(self, *arguments, size):
        _call(foreign.run_elementwise, self._parameters, self._operation, arguments, size)


def _strided_batched(dtype):
    def multiply(handle, *arguments):
        assert handle == _current(), "the handle is another device's"
        _call(lambda: counts.products.append(foreign.gemm_strided_batched(dtype, *arguments)))

    return multiply


def asarray(array):
    counts.to_device.append(array.nbytes)
    return _wrap(np.array(array, order="K"))


def asnumpy(array):
    counts.to_host.append(array.nbytes)
    return array._data.copy()


def _capacity(device):
    sizes = os.environ.get("STANDIN_BYTES", "32e9").split(",")
    return math.floor(float(sizes[device % len(sizes)]))


class _Device:
    def __init__(self, index):
        self.index, self._previous = index, []
        self.pci_bus_id = f"0000:{0 if os.environ.get('STANDIN_SLICES') else index:02x}:00.0"

    def use(self):
        settings.device = self.index
        contexts.add(self.index)

    def __enter__(self):
        self._previous.append(_current())
        self.use()

    def __exit__(self, *exception):
        _Device(self._previous.pop()).use()

    @property
    def mem_info(self):
        with self:
            return _capacity(self.index) - _pool().held, _capacity(self.index)


def get_default_memory_pool():
    return SimpleNamespace(
        total_bytes=lambda: _pool().held,
        free_all_blocks=lambda: _pool().cached.clear(),
        get_limit=lambda: _pool().limit,
        set_limit=lambda size: setattr(_pool(), "limit", size),
    )


def _define_operators():
    def define(name, function):
        setattr(ndarray, f"__{name}__", lambda self, *other: _call(function, self, *other))

    for name in ("add", "sub", "mul", "truediv", "pow", "lt", "neg", "matmul"):
        function = _matmul if name == "matmul" else getattr(operator, name)
        define(name, function)
        define(f"r{name}", lambda a, b, function=function: function(b, a))
    for name, function in {"iadd": np.add, "isub": np.subtract, "imul": np.multiply, "itruediv": np.divide}.items():
        setattr(ndarray, f"__{name}__", lambda self, other, function=function: _call(function, self, other, out=self))


_define_operators()
for _name in ATTRIBUTES:
    _get = operator.attrgetter(_name)
    _is_array = _name in ("T", "real")
    setattr(
        ndarray, _name, property(lambda self, get=_get, wrap=_is_array: _call(get, self) if wrap else get(self._data))
    )
for _name, _keywords in METHODS.items():
    setattr(ndarray, _name, _checked(getattr(np.ndarray, _name), _name, _keywords))
for _name, _keywords in FUNCTIONS.items():
    if "." not in _name:
        globals()[_name] = _checked(_matmul if _name == "matmul" else getattr(np, _name), _name, _keywords)

linalg = SimpleNamespace(qr=_checked(_qr, "qr", FUNCTIONS["linalg.qr"]))
cuda = SimpleNamespace(
    Device=_Device,
    device=SimpleNamespace(get_cublas_handle=_current),
    cublas=SimpleNamespace(
        CUBLAS_OP_N=0,
        CUBLAS_OP_T=1,
        sgemmStridedBatched=_strided_batched(np.float32),
        dgemmStridedBatched=_strided_batched(np.float64),
    ),
    runtime=SimpleNamespace(
        getDeviceCount=lambda: int(os.environ.get("STANDIN_GPUS", 1)),
        getDeviceProperties=lambda index: {"uuid": bytes([index + 1] * 16)},
        CUDARuntimeError=CUDARuntimeError,
    ),
)
