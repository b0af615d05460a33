"""The version, apart from `__init__` so that the plugin can read it without an import cycle."""

__version__ = "0.1.0"
