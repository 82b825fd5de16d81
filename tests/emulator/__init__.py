"""Runs the shipped CUDA source and the shipped launch code on the host."""

import sys
from contextlib import contextmanager
from unittest.mock import patch

from rstsf_gpu._backends.cuda import probe

from .cupy_standin import Machine


@contextmanager
def emulated_gpu(**options):
    """While this is open, `import cupy` gives the stand-in. Yields its `Machine`."""
    machine = Machine(**options)
    modules = machine.modules()
    before = {name: sys.modules.get(name) for name in modules}
    sys.modules.update(modules)
    try:
        with patch.object(probe, "_tested", probe.cache(probe._tested.__wrapped__)):
            yield machine
    finally:
        for name, module in before.items():
            if module is None:
                del sys.modules[name]
            else:
                sys.modules[name] = module
