"""Runs every engine on the GPU, and writes the source of each kernel that mpisim makes to the JSON file it is given.

It is a process of its own, since CuPy and mpisim both keep their kernels, and make each only once.
"""

import json
import sys
from pathlib import Path

import cupy

import mpisim
from mpisim.engines import ENGINES
from mpisim.engines.pauli.gpu.launches import UNFUSED_IN_CUDA, UNFUSED_IN_HIP
from tests.devices.nvrtc import MAKER

# A kernel that these runs do not reach fails test_nvrtc.py. Add a small run for it.
RUNS = [{"engine": engine, "dtype": dtype} for engine in ENGINES for dtype in ("float32", "float64")]
RUNS += [{"engine": "parity", "chi": 24, "dt": 0.4, "steps": 5, "dtype": dtype} for dtype in ("float32", "float64")]
RUNS += [{"engine": "exact", "picture": "schrodinger", "dtype": dtype} for dtype in ("float32", "float64")]
RUNS += [{"engine": "pauli", "dt": 0.7, "dephasing": 0.1, "dtype": dtype} for dtype in ("float32", "float64")]
COMMON = {"grid": "3x3", "chi": 8, "threshold": 1e-3, "steps": 3, "state": "+z", "measure": "bethe", "device": "gpu"}

lines_run = set()  # with their files, of those files that name a maker of kernels
generated = {}  # for each kernel whose source CuPy writes, by name: that source for each set of types
written = []  # the kernels whose source is ours


def watch_maker(maker, record):
    make = getattr(cupy, maker)

    def watched(*arguments, **keywords):
        kernel, caller = make(*arguments, **keywords), sys._getframe(1)
        if caller.f_globals["__name__"].startswith("mpisim."):
            record(kernel)
        return kernel

    setattr(cupy, maker, watched)


def watch_compiler():
    compile_module = cupy.cuda.compiler._compile_module_with_cache

    def watched(source, *arguments, **keywords):
        for name, sources in generated.items():
            if name in source:
                sources.append(source)
        return compile_module(source, *arguments, **keywords)

    cupy.cuda.compiler._compile_module_with_cache = watched


def watch_lines():
    files = {str(path) for path in Path(mpisim.__file__).parent.rglob("*.py") if MAKER.search(path.read_text())}

    def trace(frame, event, argument):
        if frame.f_code.co_filename not in files:
            return None
        lines_run.add((frame.f_code.co_filename, frame.f_lineno))
        return trace

    sys.settrace(trace)


def record_generated(kernel):
    generated.setdefault(kernel.name, [])


def record_written(kernel):
    names = getattr(kernel, "name_expressions", None) or ()
    options = [UNFUSED_IN_CUDA if option == UNFUSED_IN_HIP else option for option in kernel.options]
    written.append({"source": kernel.code, "options": options, "name_expressions": names})


def main(output):
    watch_lines()
    watch_compiler()
    for maker in ("ElementwiseKernel", "ReductionKernel"):
        watch_maker(maker, record_generated)
    for maker in ("RawKernel", "RawModule"):
        watch_maker(maker, record_written)
    for run in RUNS:
        mpisim.simulate(**COMMON | run)
    programs = [*written, *({"source": source} for sources in generated.values() for source in sources)]
    never_launched = [name for name, sources in generated.items() if not sources]
    distinct = list({json.dumps(program): program for program in programs}.values())
    Path(output).write_text(json.dumps({"lines": list(lines_run), "programs": distinct, "unused": never_launched}))


if __name__ == "__main__":
    main(sys.argv[1])
