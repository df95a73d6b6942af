"""The cells on which an equation is solved."""
