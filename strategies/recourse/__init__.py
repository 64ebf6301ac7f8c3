"""The policy that runs the plant against its position."""
