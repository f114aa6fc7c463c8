"""Running a traced function in NumPy, which takes no compiling.

XLA spends about 20 ms on each kernel, and a prior with its transforms has hundreds, all on tiny
arrays. NumPy runs such a function in about a millisecond, for one point or for a hundred. So what
is small or runs once is interpreted, and only the passes over the dates are compiled.
"""

from regimezoo._backend.interpreter.program import LOOPING_STEPS, Interpreted, interpreted

__all__ = ["LOOPING_STEPS", "Interpreted", "interpreted"]
