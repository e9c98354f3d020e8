"""HTTP and the command line: routes, limits, table uploads and reports. No arithmetic."""
