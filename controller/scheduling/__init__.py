"""Scheduling: what each source gives and which loads are on, decided before dispatch.

The policy then shares only the load that the sources leave, so every policy works with sources.
"""
