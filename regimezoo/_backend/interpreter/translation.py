"""From a jaxpr to a tape, with calls inlined, and no constant, repeated or unused work."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from jax.extend.core import JaxprEqn, Literal

from regimezoo._backend.dispatch import ROUTINE, written_for_the_host
from regimezoo._backend.interpreter import tape as control
from regimezoo._backend.interpreter.rules import RULES
from regimezoo._backend.interpreter.tape import Step, Tape

# The operations that only call a jaxpr, and the parameter that holds it.
_CALLS = {
    "jit": "jaxpr",
    "remat2": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "custom_vmap_call": "call",
}
_IDENTITIES = (
    "stop_gradient",
    "optimization_barrier",
    "copy",
    "device_put",
    "random_clone",
    "regimezoo_materialised",
)
_FOLDED_ELEMENTS = 4096  # a larger constant is not worth its room in the cache

Value = int  # numbered as they are made, from the arguments on


def translate(jaxpr: Any) -> Tape | None:
    """None if an operation has no rule, or not the parameters that its rule knows."""
    try:
        with np.errstate(all="ignore"):
            return _tape_of(jaxpr)
    except (KeyError, TypeError, AttributeError, NotImplementedError):
        return None


def _tape_of(jaxpr: Any) -> Tape:
    recorder = _Recorder(len(getattr(jaxpr, "jaxpr", jaxpr).invars))
    return recorder.finished(recorder.inline(jaxpr, range(recorder.arguments)))


def _control(name: str, settings: dict[str, Any]) -> tuple[Any, list[Tape], int]:
    """The rule, its tapes, and about how many steps it takes. A branch counts as its shortest."""
    if name == "cond":
        tapes = [_tape_of(branch) for branch in settings["branches"]]
        return partial(control.switch, tapes), tapes, min(tape.length for tape in tapes)
    if name == "while":
        counts = settings["cond_nconsts"], settings["body_nconsts"]
        condition, body = _tape_of(settings["cond_jaxpr"]), _tape_of(settings["body_jaxpr"])
        return partial(control.while_loop, condition, body, counts), [body], body.length
    if not (turns := settings["length"]):
        raise NotImplementedError
    if "ft_in" in settings:  # as JAX 0.12 has it
        constants, carried, _ = map(len, settings["ft_in"].unpack())
    else:
        constants, carried = settings["num_consts"], settings["num_carry"]
    body = _tape_of(settings["jaxpr"])
    rule = partial(control.scan, body, constants, carried, turns, settings["reverse"])
    return rule, [body], turns * (body.length + 2)


def _expansion(equation: JaxprEqn) -> Callable[..., Any] | None:
    """What writes out an operation that stands for others, as `jnp.nonzero` does in JAX 0.12."""
    if equation.primitive is ROUTINE:
        return written_for_the_host
    composite = equation.primitive.name == "call_hi_primitive"
    return getattr(equation.primitive, "to_lojax", None) if composite else None


def _of_type(constant: Any, abstract: Any) -> np.ndarray:
    """With the last axis, of rows, that every value on a tape has."""
    return np.asarray(constant, abstract.dtype)[..., None]


class _Recorder:
    def __init__(self, arguments: int) -> None:
        self.arguments = self._count = arguments
        self._sizes: dict[Value, int] = {}  # the elements of each step's largest array
        self._constants: dict[Value, np.ndarray] = {}
        self._steps: list[Step] = []  # of values, where a tape's are of slots
        self._known: dict[Hashable, Value] = {}
        self._nested_steps: dict[Value, int] = {}  # of each loop and branch

    def inline(self, closed: Any, arguments: Sequence[Value]) -> list[Value]:
        jaxpr, constants = getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())
        values = dict(zip(jaxpr.invars, arguments, strict=True))
        for variable, constant in zip(jaxpr.constvars, constants, strict=True):
            values[variable] = self._constant(_of_type(constant, variable.aval))

        def read(atom: Any) -> Value:
            if isinstance(atom, Literal):
                return self._constant(_of_type(atom.val, atom.aval))
            return values[atom]

        for equation in jaxpr.eqns:
            outputs = self._equation(equation, [read(atom) for atom in equation.invars])
            values.update(zip(equation.outvars, outputs, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def finished(self, results: list[Value]) -> Tape:
        """A slot is used again once its value has been read for the last time."""
        needed, kept, largest = set(results), [], defaultdict[Value, int](lambda: 1)
        for step in reversed(self._steps):
            if step.writes in needed:
                kept.append((step, set(step.reads) - needed))
                needed.update(step.reads)
                size = max(self._sizes.get(step.writes, 1), largest[step.writes])
                largest.update({value: max(largest[value], size) for value in step.reads})
        constants = [value for value in self._constants if value in needed]
        slot_of = {value: slot for slot, value in enumerate([*range(self.arguments), *constants])}
        count, free, steps = len(slot_of), list[int](), []
        for (rule, reads, writes), last_read in reversed(kept):
            free += [slot_of[value] for value in sorted(last_read)]
            slot_of[writes] = free.pop() if free else count
            count = max(count, slot_of[writes] + 1)
            steps.append(Step(rule, tuple(slot_of[value] for value in reads), slot_of[writes]))
        slots: list[np.ndarray | None] = [self._constants[value] for value in constants]
        slots += [None] * (count - self.arguments - len(constants))
        length = sum(self._nested_steps.get(step.writes, 1) for step, _ in kept)
        sizes = [largest[argument] for argument in range(self.arguments)]
        return Tape(slots, steps, [slot_of[value] for value in results], sizes, length)

    def _equation(self, equation: JaxprEqn, reads: list[Value]) -> list[Value]:
        name, settings = equation.primitive.name, equation.params
        if name in _IDENTITIES:
            return reads
        if name in _CALLS:
            return self.inline(settings[_CALLS[name]], reads)
        if name == "custom_linear_solve":
            *skipped, own, transposed = settings["const_lengths"]
            del reads[sum(skipped) + own : sum(skipped) + own + transposed]
            return self.inline(settings["jaxprs"].solve, reads[sum(skipped) :])
        if expand := _expansion(equation):
            written = jax.make_jaxpr(partial(expand, **settings))
            return self.inline(written(*(atom.aval for atom in equation.invars)), reads)
        if name == "cond" and reads[0] in self._constants:
            return self.inline(settings["branches"][self._constants[reads[0]].item()], reads[1:])

        shapes = [variable.aval.shape for variable in equation.outvars]  # type: ignore[attr-defined]
        size = max(map(math.prod, shapes))
        if name in ("scan", "while", "cond"):
            rule, tapes, length = _control(name, settings)
            value = self._step(rule, reads, None)
            self._nested_steps[value] = length
            size = max([size, *(one for tape in tapes for one in tape.largest)])
        else:
            rule = RULES[name](equation, **settings)
            if rule is None:
                return reads
            several = equation.primitive.multiple_results
            if not several and size <= _FOLDED_ELEMENTS and self._constants.keys() >= set(reads):
                return [self._constant(rule(*(self._constants[value] for value in reads)))]
            value = self._step(rule, reads, (name, repr(settings)))
        self._sizes[value] = size
        if not equation.primitive.multiple_results:
            return [value]
        return [self._step(itemgetter(place), [value], place) for place in range(len(shapes))]

    def _step(self, rule: Callable[..., Any], reads: list[Value], kind: Hashable) -> Value:
        """Steps of one `kind` that read the same values are one step. None is no kind."""
        name = kind, *reads
        if kind is None or name not in self._known:
            self._known[name] = self._new()
            self._steps.append(Step(rule, tuple(reads), self._known[name]))
        return self._known[name]

    def _constant(self, array: np.ndarray) -> Value:
        name = array.dtype, array.shape, array.tobytes()
        if name not in self._known:
            self._known[name] = self._new()
            self._constants[self._known[name]] = array
        return self._known[name]

    def _new(self) -> Value:
        self._count += 1
        return self._count - 1
