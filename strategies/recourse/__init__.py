"""Dispatch against a cleared position."""
