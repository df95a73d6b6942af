"""An ordinary finite-volume step at every quadrature node. Nothing here knows of entropies."""
