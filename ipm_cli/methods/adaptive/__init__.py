"""The adaptive method: each cell holds u(ξ) on the coarsest quadrature level that serves."""
