"""Simulated inverters on Modbus TCP. They share no code or data with the bridge."""
