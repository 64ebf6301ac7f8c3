"""From plan to setpoint: the guard, tracking, and trust in machines and meters."""
