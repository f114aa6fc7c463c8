"""What we use of JAX and NumPyro beyond their stable interfaces: where, and whether it is there."""

import re
from pathlib import Path

import jax
import numpyro
import pytest

import regimezoo
from regimezoo._backend import internals

USED = [value for value in vars(internals).values() if isinstance(value, internals.Internal)]
UNSTABLE = re.compile(
    r"\bjax\.(_src|core|extend|interpreters|experimental)\b"
    r"|\b(jax|numpyro|arviz|az)(\.\w+)*\._[A-Za-z]"
    r"|from (jax|numpyro|arviz)[\w.]* import .*\b_[A-Za-z]"
)


@pytest.mark.parametrize("internal", USED, ids=lambda internal: internal.name)
def test_each_is_still_there(internal):
    assert internals.look_up(internal) is not None  # its error says what is lost, and for what


def test_each_still_means_what_it_did():
    assert jax.jit(internals.is_tracer)(1.0), "JAX's tracers are no longer jax.core.Tracer"
    assert internals.jax_has_started(), "JAX no longer tells that it has run"
    with (handler := numpyro.handlers.block()):
        assert handler in internals.active_handlers(), "NumPyro keeps its handlers elsewhere"


def test_a_missing_one_is_named_or_answered_safely(monkeypatch):
    gone = internals.BACKENDS_STARTED._replace(module="jax._src.moved")
    with pytest.raises(ImportError, match=r"has no jax\._src\.moved.* whether forking would hang"):
        internals.look_up(gone)
    monkeypatch.setattr(internals, "BACKENDS_STARTED", gone)
    assert internals.jax_has_started()


def test_only_the_backend_uses_any():
    root = Path(regimezoo.__file__).parent
    users = {
        path.relative_to(root).parts[0]
        for path in root.rglob("*.py")
        if UNSTABLE.search(path.read_text("utf-8"))
    }
    assert users == {"_backend"}
