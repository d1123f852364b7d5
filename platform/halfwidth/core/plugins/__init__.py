"""Users' code, by entry point, module or file, with all that it imports."""

from halfwidth.core.plugins.plugin import Plugin, registered

__all__ = ["Plugin", "registered"]
