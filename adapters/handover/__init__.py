"""Real bids, through a balance responsible party."""
