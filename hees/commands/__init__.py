"""Subcommands that need nothing beyond the shared models."""
