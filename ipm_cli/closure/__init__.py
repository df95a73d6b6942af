"""From moments to values at the quadrature nodes, and back. Nothing here knows of grids."""
