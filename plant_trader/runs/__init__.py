"""Wires the agent and the studies to recorded data."""
