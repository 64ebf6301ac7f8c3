"""The Python API, and beneath it the commands and the service. Only it knows the mode."""
