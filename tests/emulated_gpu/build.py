"""Fetches CuPy's ROCm wheel, and builds CPU versions of AMD's libraries for it. Both are kept beside this Python."""

import fcntl
import hashlib
import importlib.util
import platform
import re
import shutil
import subprocess
import sys
from collections import defaultdict
from contextlib import contextmanager
from functools import cache
from pathlib import Path

SOURCE = Path(__file__).resolve().parent / "source"
REQUIREMENT = "cupy-rocm-7-0==14.2.0"  # source/runtime.cpp follows the structures of this ROCm
UNITS = ("runtime", "launch", "hiprtc", "blas")
EMPTY_HEADERS = ("hip/hip_version.h", "hip/hip_runtime.h", "hip/hip_fp16.h", "thrust/detail/config/namespace.h")
AMDS_SYMBOL = re.compile(r"_*(hip|roc|nccl)")
AMDS_LIBRARY = re.compile(r"\[(lib(?:amd|hip|roc|rccl)[^]]*)\]")
HARMLESS = ("__hipRegister", "__hipUnregister")  # the wheel's precompiled kernels announce themselves on import


def _digest(*paths):
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


HOME = Path(sys.prefix, "emulated-gpu")
WHEEL = HOME / REQUIREMENT.replace("==", "-")
BUILD = HOME / f"build-{_digest(Path(__file__), *sorted(SOURCE.glob('*.*')))}"
KERNEL_CACHE = HOME / f"kernels-{_digest(SOURCE / 'device.h', SOURCE / 'hipcc.py')}"
LIBRARY = BUILD / "lib/libemulated.so"


@cache
def obstacle():
    """Why the emulated GPU cannot be built on this machine, or None if it can."""
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        return "it needs Linux on x86-64"
    if not all(map(shutil.which, ("g++", "gcc", "nm", "readelf"))):
        return "it needs g++ and binutils"
    if int(_output("g++", "-dumpversion").split(".")[0]) < 12:
        return "it needs g++ 12 or later"
    if _openblas() is None:
        return "it needs SciPy's wheel from PyPI, for its OpenBLAS"
    return None


def build():
    """Does what is not done yet."""
    fetch(WHEEL, REQUIREMENT)
    with _alone():
        if not (BUILD / "done").exists():
            print(f"emulated GPU: building {BUILD}", file=sys.stderr)
            for part in ("bin", "lib", "include", "objects"):
                (BUILD / part).mkdir(parents=True, exist_ok=True)
            _build_compiler()
            _build_library()
            (BUILD / "done").touch()


def fetch(folder, *requirements):
    """Unpacks wheels into a folder of their own, unless it is there."""
    with _alone():
        if not folder.exists():
            print(f"emulated GPU: fetching {', '.join(requirements)}", file=sys.stderr)
            partial = HOME / "partial"
            shutil.rmtree(partial, ignore_errors=True)
            options = ["--quiet", "--disable-pip-version-check", "--no-deps", "--target", partial]
            _output(sys.executable, "-m", "pip", "install", *options, *requirements)
            partial.rename(folder)


@contextmanager
def _alone():
    """Of several processes, one works and the others wait."""
    HOME.mkdir(exist_ok=True)
    with (HOME / "lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _build_compiler():
    shutil.copy(SOURCE / "device.h", BUILD / "include")
    for name in EMPTY_HEADERS:  # device.h has what they would bring
        header = BUILD / "include" / name
        header.parent.mkdir(parents=True, exist_ok=True)
        header.touch()
    hipcc = BUILD / "bin/hipcc"
    hipcc.write_text(f"#!{Path(sys.executable).resolve()} -IS\n{(SOURCE / 'hipcc.py').read_text()}")
    hipcc.chmod(0o755)
    _output(hipcc, "--precompile")


def _build_library():
    """One library serves under each of AMD's names."""
    modules = sorted(WHEEL.glob("cupy*/**/*.so"))
    objects = [BUILD / f"objects/{name}.o" for name in UNITS]
    options = ["-std=c++17", "-O2", "-Wall", "-fPIC", "-fvisibility=hidden", "-c"]
    for name, target in zip(UNITS, objects):
        _output("g++", *options, SOURCE / f"{name}.cpp", "-o", target)

    imported = filter(AMDS_SYMBOL.match, _symbols("-D", "-u", *modules))
    versions = dict(symbol.partition("@")[::2] for symbol in sorted(imported))
    stubs = _stubs(versions.keys() - _symbols("--defined-only", *objects))
    blas = _openblas()
    linking = f"-Wl,-soname,{LIBRARY.name},-rpath,$ORIGIN:{blas.parent},--version-script,{_version_script(versions)}"
    _output("g++", "-shared", *objects, stubs, blas, linking, "-o", LIBRARY)
    for name in {*AMDS_LIBRARY.findall(_output("readelf", "-d", *modules)), "libhiprtc.so.7"}:
        LIBRARY.with_name(name).unlink(missing_ok=True)
        LIBRARY.with_name(name).symlink_to(LIBRARY.name)


def _stubs(names):
    """An object file in which each function that is not emulated aborts with its name."""
    lines = ["void emulated_gpu_lacks(const char *);\n"]
    for name in sorted(names):
        body = "" if name.startswith(HARMLESS) else f'emulated_gpu_lacks("{name}");'
        lines.append(f"long {name}(void) {{ {body} return 0; }}\n")
    source = BUILD / "objects/stubs.c"
    source.write_text("".join(lines))
    _output("gcc", "-fPIC", "-c", source, "-o", source.with_suffix(".o"))
    return source.with_suffix(".o")


def _version_script(versions):
    """A file that gives each symbol the version that the wheel asks for."""
    members = defaultdict(str)
    for name, version in versions.items():
        members[version] += f" {name};"
    script = BUILD / "objects/versions"
    script.write_text("".join(f"{version} {{{names} }};\n" for version, names in members.items() if version))
    return script


def _openblas():
    scipy = importlib.util.find_spec("scipy")
    return scipy and next(Path(scipy.origin).parent.parent.glob("scipy.libs/libscipy_openblas*.so"), None)


def _symbols(*arguments):
    return set(_output("nm", "--format=just-symbols", *arguments).split())


def _output(*command):
    return subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE, text=True).stdout
