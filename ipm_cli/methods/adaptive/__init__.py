"""The adaptive method: each cell holds u(ξ) on the coarsest good rule of a ladder."""
