"""The release number, on the ground floor so that any package can record it."""

__version__ = "0.1.0"
