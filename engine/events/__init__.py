"""Catastrophe models: event-loss tables, year-event tables, and the lines that share them."""
