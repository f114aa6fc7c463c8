"""The forward recursion in plain C, built with the machine's compiler."""

import ctypes
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.harness import Skip


def likelihood() -> Callable:
    """A function of (returns, mean, volatility, transition)."""
    if (compiler := shutil.which("cc")) is None:
        raise Skip("there is no C compiler")
    with tempfile.TemporaryDirectory() as folder:
        library, source = f"{folder}/forward.so", Path(__file__).with_name("forward.c")
        options = ["-O3", "-march=native", "-shared", "-fPIC"]
        subprocess.run([compiler, *options, source, "-o", library, "-lm"], check=True)
        function = ctypes.CDLL(library).log_likelihood
    function.restype = ctypes.c_double
    function.argtypes = [ctypes.c_long, *[np.ctypeslib.ndpointer(float, flags="C")] * 4]
    return lambda returns, *values: function(len(returns), returns, *values)
