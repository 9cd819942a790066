"""Checks the wiring of a new rig against its rig file, before the first armed run."""
