"""The machinery behind the compiled kernels: caching, the vector type, and threads."""
