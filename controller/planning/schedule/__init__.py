"""The planner of the schedule: when to burn fuel or draw mains, and what to keep for each load."""
