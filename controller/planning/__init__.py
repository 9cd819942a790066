"""Deciding how fast to spend the supercapacitors over a mission."""
