"""How JAX functions become programs: compiled or interpreted, and kept on disk."""
