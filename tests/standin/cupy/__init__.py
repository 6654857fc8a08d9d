"""A strict stand-in for CuPy, on NumPy. It refuses what CuPy refuses, and counts what a GPU would pay for.

It has only the names in FUNCTIONS and METHODS, with only those keywords; test_gpu.py checks both against a real wheel.
STANDIN_GPUS and STANDIN_BYTES set the number of devices and the memory of each.
"""

import math
import operator
import os
import threading
import weakref
from types import SimpleNamespace

import numpy as np

FUNCTIONS = {
    **dict.fromkeys(("empty", "zeros", "ones", "eye"), ("dtype",)),
    **dict.fromkeys(("abs", "sqrt", "log", "where", "dot", "trace", "tensordot", "copyto"), ()),
    **dict.fromkeys(("empty_like", "ascontiguousarray", "concatenate", "stack"), ()),
    **dict.fromkeys(("matmul", "multiply"), ("out",)),
    "linalg.qr": ("mode",),
}
METHODS = {
    **dict.fromkeys(
        ("reshape", "ravel", "transpose", "swapaxes", "astype", "view", "fill", "conj", "diagonal", "max", "prod"), ()
    ),
    "sum": ("axis", "dtype"),
    "take": ("axis",),
}
ATTRIBUTES = ("shape", "size", "ndim", "dtype", "itemsize", "nbytes", "T", "real")
RUNTIME = (
    *("asarray", "asnumpy", "get_default_memory_pool", "cuda.runtime.getDeviceCount"),
    *("cuda.Device.use", "cuda.Device.mem_info", "cuda.Device.pci_bus_id", "cuda.Device.__enter__"),
    *("cuda.MemoryPool.total_bytes", "cuda.MemoryPool.free_all_blocks"),
)

counts = SimpleNamespace()
pool = SimpleNamespace(used=0, held=0)
settings = threading.local()


def reset_counts():
    vars(counts).update(launches=0, products=[], allocations=[], to_host=[], to_device=[])


reset_counts()


class OutOfMemoryError(MemoryError):
    pass


class ndarray:
    __array_ufunc__ = None

    def __init__(self, data):
        self._data = data

    def __array__(self, *args, **kwargs):
        raise TypeError("implicit conversion to a NumPy array is not allowed")

    def __bool__(self):
        raise TypeError("a hidden read of the device: use to_host")

    __float__ = __int__ = __index__ = __bool__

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
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was mixed with device arrays")
    if isinstance(value, list | tuple):
        return type(value)(map(_unwrap, value))
    return value._data if isinstance(value, ndarray) else value


def _free(size):
    pool.used -= size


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
        if pool.used + owner.nbytes > _capacity():
            raise OutOfMemoryError(f"Out of memory allocating {owner.nbytes:,} bytes")
        _owners[id(owner)] = owner
        weakref.finalize(owner, _free, owner.nbytes)
        pool.used += owner.nbytes
        pool.held = max(pool.held, pool.used)
        counts.allocations.append(owner.nbytes)
    return ndarray(result)


_owners = weakref.WeakValueDictionary()


def _call(function, *args, **kwargs):
    allocations = len(counts.allocations)
    result = _wrap(function(*_unwrap(args), **{name: _unwrap(value) for name, value in kwargs.items()}))
    is_view = result is not None and len(counts.allocations) == allocations and "out" not in kwargs
    counts.launches += not is_view and function not in (np.empty, np.empty_like)
    return result


def _checked(function, name, keywords):
    def call(*args, **kwargs):
        if unknown := set(kwargs) - set(keywords):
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
    counts.allocations.append(matrix.nbytes)  # its copy of the input
    factors = np.linalg.qr(matrix, mode)
    return factors if mode == "r" else tuple(factors)


def asarray(array):
    counts.to_device.append(array.nbytes)
    return _wrap(np.array(array, order="K"))


def asnumpy(array):
    counts.to_host.append(array.nbytes)
    return array._data.copy()


def _capacity():
    sizes = os.environ.get("STANDIN_BYTES", "32e9").split(",")
    return math.floor(float(sizes[getattr(settings, "device", 0) % len(sizes)]))


class _Device:
    def __init__(self, index):
        self.index, self.pci_bus_id = index, f"0000:{index:02x}:00.0"

    def use(self):
        settings.device = self.index

    __enter__ = use

    def __exit__(self, *exception):
        pass

    @property
    def mem_info(self):
        return _capacity() - pool.held, _capacity()


def get_default_memory_pool():
    return SimpleNamespace(total_bytes=lambda: pool.held, free_all_blocks=lambda: setattr(pool, "held", pool.used))


def _define_operators():
    def define(name, function):
        setattr(ndarray, f"__{name}__", lambda self, *other: _call(function, self, *other))

    for name in ("add", "sub", "mul", "truediv", "pow", "lt", "neg", "matmul"):
        function = _matmul if name == "matmul" else getattr(operator, name)
        define(name, function)
        define(f"r{name}", lambda a, b, function=function: function(b, a))
    for name, function in {"iadd": np.add, "imul": np.multiply}.items():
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
    Device=_Device, runtime=SimpleNamespace(getDeviceCount=lambda: int(os.environ.get("STANDIN_GPUS", 1)))
)
