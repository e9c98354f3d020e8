"""The wire contract: requests that resolve into engine values, and their responses."""
