"""Speed and memory beside peer libraries: `python -m benchmarks [case ...] [--list]`."""
