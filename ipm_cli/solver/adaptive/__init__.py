"""The steps of the adaptive method, whose cells each have a rule of their own."""
