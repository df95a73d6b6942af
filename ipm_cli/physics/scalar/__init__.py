"""Scalar laws u_t + f(u)_x = s."""
