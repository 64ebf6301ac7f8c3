"""Settings, wiring and commands: the only package that knows the mode."""
