"""Compiles C++ to shared libraries, which are kept from one run to the next."""

import ctypes
import hashlib
import os
import subprocess
from functools import cache
from pathlib import Path

HERE = Path(__file__).parent
FOLDER = Path(os.environ.get("RSTSF_GPU_EMULATOR_CACHE", HERE.parents[1] / ".emulator_cache"))
# A kernel rounds and overflows just as its PTX says.
FLAGS = ("-std=c++20", "-O1", "-fwrapv", "-ffp-contract=off", "-fno-math-errno", "-march=native")


def compile_library(code, mode=ctypes.DEFAULT_MODE):
    key = hashlib.sha256((code + (HERE / "runtime.h").read_text()).encode()).hexdigest()
    path = FOLDER / f"{key[:24]}.so"
    if not path.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        output = ["-shared", "-fPIC", "-U_FORTIFY_SOURCE", "-w", "-o", draft]
        command = ["g++", *FLAGS, *output, "-I", HERE, "-x", "c++", "-"]
        subprocess.run(command, input=code, text=True, check=True)
        draft.replace(path)
    return ctypes.CDLL(path, mode)


@cache
def runtime():
    library = compile_library((HERE / "runtime.cpp").read_text(), ctypes.RTLD_GLOBAL)
    library.launch.restype = ctypes.c_char_p
    library.relay.restype = ctypes.c_void_p
    return library
