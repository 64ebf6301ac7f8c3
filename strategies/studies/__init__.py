"""The published studies: sizing, generator schedules, a known profile, and two hubs."""
