"""The values of `measure.NAME.in_time`: what is kept of a measure's course."""
