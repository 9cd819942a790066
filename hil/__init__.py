"""Simulated rigs: whole missions, the plant, the virtual rig and the demo."""
