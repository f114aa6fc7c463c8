"""The forward recursion in plain C, built with the machine's compiler."""

import ctypes
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.harness import Skip

ARRAY = np.ctypeslib.ndpointer(float, flags="C")


def likelihood() -> Callable:
    """A function of (returns, mean, volatility, transition)."""
    function = _built("forward.c").log_likelihood
    function.restype, function.argtypes = ctypes.c_double, [ctypes.c_long, *[ARRAY] * 4]
    return lambda returns, *values: function(len(returns), returns, *values)


def likelihoods(returns: np.ndarray, *values: np.ndarray) -> Callable[[], np.ndarray]:
    """For 64 lanes of the same values. Fast math is what lets the compiler vectorise `exp`."""
    function, totals = _built("lanes.c", "-ffast-math").log_likelihoods, np.empty(64)
    function.restype, function.argtypes = None, [ctypes.c_long, *[ARRAY] * 5]
    last = [np.ascontiguousarray(np.moveaxis(array, 0, -1)) for array in values]
    return lambda: function(len(returns), returns, *last, totals) or totals


def _built(name: str, *more: str) -> ctypes.CDLL:
    if (compiler := shutil.which("cc")) is None:
        raise Skip("there is no C compiler")
    with tempfile.TemporaryDirectory() as folder:
        library, source = f"{folder}/peer.so", Path(__file__).with_name(name)
        options = ["-O3", "-march=native", "-shared", "-fPIC", *more]
        subprocess.run([compiler, *options, source, "-o", library, "-lm"], check=True)
        return ctypes.CDLL(library)
