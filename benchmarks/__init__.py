"""Measurements of money and speed. Each module is a command."""
