"""Control in real time, beside meters that are late and machines that take time."""
