"""Stand-ins for the market, the plant and their data."""
