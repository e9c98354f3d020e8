"""HTTP itself: bodies in, replies out, keys, logs, metrics and the API's description."""
