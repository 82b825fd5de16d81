"""Compiles kernels with the real NVRTC, which needs no device, and reads the assembler's report."""

import re

from rstsf_gpu._backends.cuda.source import OPTIONS, source

ARCHITECTURES = (60, 61, 75, 80, 86, 89, 90, 120)


def compile_kernels(architecture):
    """The cubin and the log."""
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(source(), "kernels.cu", [], [])
    options = [*OPTIONS, "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    try:
        nvrtc.compileProgram(program, options)
        return nvrtc.getCUBIN(program), nvrtc.getProgramLog(program)
    except nvrtc.NVRTCError as error:
        raise RuntimeError(nvrtc.getProgramLog(program)) from error
    finally:
        nvrtc.destroyProgram(program)


def resources(log):
    """Per kernel: registers, and bytes of shared memory, stack and spills."""
    patterns = {
        "registers": r"Used (\d+) registers",
        "stack": r"(\d+) bytes stack frame",
        "spill stores": r"(\d+) bytes spill stores",
        "spill loads": r"(\d+) bytes spill loads",
    }
    found = {}
    for report in log.split("Compiling entry function '")[1:]:
        shared = re.search(r"(\d+) bytes smem", report)
        counts = {key: int(re.search(pattern, report)[1]) for key, pattern in patterns.items()}
        found[report.split("'")[0]] = counts | {"shared": int(shared[1]) if shared else 0}
    return found
