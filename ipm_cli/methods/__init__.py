"""The methods in ξ: how a cell holds u(ξ), and how that is read at any ξ."""
