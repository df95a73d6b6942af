"""Figures from results and studies. Nothing here needs a display or touches pyplot."""
