"""Shows a run to people and programs, from a process of its own."""
