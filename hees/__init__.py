"""What all parts share: models, the rig file, tables and the `hees` command."""

__version__ = "0.1.0"
