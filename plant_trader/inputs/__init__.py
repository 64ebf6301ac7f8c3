"""What a user supplies: a site file, data, and the name of a strategy."""
