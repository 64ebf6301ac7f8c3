"""Market time, the input series, and when each value became known."""
