"""HTTP and the command line: routes, limits, table uploads and reports. No arithmetic."""

__version__ = "0.1.0"
