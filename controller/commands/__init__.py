"""Subcommands of the controller."""
