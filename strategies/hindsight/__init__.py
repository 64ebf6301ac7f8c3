"""The lowest cost that foresight could have reached."""
