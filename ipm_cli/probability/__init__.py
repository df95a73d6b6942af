"""The random variables: their laws, quadrature rules, and the orthonormal basis."""
