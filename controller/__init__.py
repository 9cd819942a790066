"""Dispatch, planning, the control step and its real-time runtime."""
