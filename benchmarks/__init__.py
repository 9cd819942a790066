"""Measurements behind docs/figures.md. Run one with `./dev bench NAME`."""
