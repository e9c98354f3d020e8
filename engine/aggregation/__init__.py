"""From lines to the distribution of their total: by transform, table or simulation."""
