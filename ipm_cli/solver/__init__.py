"""A whole run: the time loop (`simulation`), its steppers and observers, and the check in ξ."""
