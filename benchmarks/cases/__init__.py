"""One module a case: a one-line docstring, and a `run()` that yields `harness.Row`s."""
