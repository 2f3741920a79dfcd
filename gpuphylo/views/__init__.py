"""Plots, notebook displays and the report. Matplotlib is imported only when one is drawn."""
