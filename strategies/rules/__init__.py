"""Strategies that follow a rule or a target, and know no prices."""
