"""Finds the best plan for an outlook. `choice` picks the method."""
