"""The machinery behind the compiled kernels: caching, the vector type, and threads.

On one rule, two kernels do the work. The eight lanes of `solve_cells` are cells. Those of the other
are nodes: `advance_and_project`, a system's `advance_nodes`, or in the plane `advance_tiles`. Sizes
and settings are arguments, and a formula is a function that they call by its address. So a kernel
compiles only once for each type of `physics`, which picks its versions of the `generic` functions.
Where a step is too short for Python's calls, `take_steps` makes them.

All kernels keep these rules:

- Their `range`, `min`, `max` and `int` are those of `builtins`: a range only serves a loop, and an
  extreme is of two values.
- They allocate nothing. Reference counting is off, and the cache loads without Numba's run time.
- A short loop gets its length in its own function, from the `physics`. Otherwise it is not
  unrolled, and its values leave the registers.
- Arithmetic is fused only by an explicit `fma`, and a cell is skipped only if its update would
  repeat exactly. A cell's bits must not depend on its lane, thread or rank. For the same reason,
  statistics are computed on one rank, in fixed pieces: BLAS results can depend on the shape of a
  matrix.
"""
