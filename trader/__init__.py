"""The core: site, market time, bids, settlement, the agent and its ports."""
