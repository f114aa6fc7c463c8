"""The errors and warnings that regimezoo raises."""


class InputError(ValueError):
    """Data, an option or a file cannot be used. The message names the cause in one line."""


class FitError(RuntimeError):
    """An engine or a solver found no usable answer. The message says what to try next."""


class ConvergenceWarning(UserWarning):
    """A result was returned but should not be trusted yet. The message says what to do."""


class DataWarning(UserWarning):
    """The input was read, but something in it looks wrong."""
