"""Closed-loop scenarios: a rig, a load, timed faults and pass limits."""
