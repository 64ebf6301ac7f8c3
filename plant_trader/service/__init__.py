"""Wires the agent to a real clock, a broker, feeds and a database."""
