"""What a fit does to the process around it: BLAS threads, the cache and the progress bar."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import regimezoo as rz
from regimezoo._blas import blas_for
from regimezoo.inference.progress import progress_bar


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_gets_one_thread_for_small_matrices_until_the_last_user_leaves():
    with blas_for(40):  # loads the libraries
        pass
    with threadpool_limits(2, "blas"):
        first, second = blas_for(40), blas_for(3)
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == {1}
        assert not second.__exit__(ValueError, ValueError(), None)
        assert threads() == {2}
        with blas_for(1000):
            assert threads() == {2}


def test_the_cache_starts_even_after_something_was_compiled(tmp_path):
    script = "import sys, jax, regimezoo as rz; jax.numpy.ones(2); rz.enable_cache(sys.argv[1])"
    plain = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    command = [sys.executable, "-c", f"{script}; jax.numpy.ones(3)", tmp_path / "new"]
    subprocess.run(command, env=plain, check=True)
    assert list((tmp_path / "new").glob("*-cache"))


@pytest.mark.skipif(os.name == "nt", reason="needs Unix permissions")
def test_a_folder_that_others_can_write_to_is_not_used_as_a_cache(tmp_path):
    tmp_path.chmod(0o777)
    with pytest.warns(UserWarning, match="others could write"):
        assert rz.enable_cache(tmp_path) is None
    assert jax.config.jax_compilation_cache_dir != str(tmp_path)


def test_a_bar_says_compiling_only_while_that_happens(capsys):
    program = jax.jit(lambda x: x * 1.2345)
    for expected in True, False:
        with progress_bar(1, "Working", shown=True) as bar:
            program(np.ones(2))
            assert not bar.postfix
        assert ("compiling" in capsys.readouterr().err) == expected


def test_numpyro_is_whole_though_arviz_was_imported_first():
    script = "import regimezoo as rz, arviz; rz.models.BullBear; import numpyro.distributions as d"
    subprocess.run([sys.executable, "-c", f"{script}; d.distribution.Unit"], check=True)
