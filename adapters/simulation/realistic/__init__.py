"""A plant simulated second by second. It shares no physics with the agent that it tests."""
