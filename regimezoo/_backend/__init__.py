"""How JAX functions become programs: compiled or interpreted, and kept on disk.

Every use of JAX's or NumPyro's internals is in this package, as are threads and processes.
"""
