"""Day-ahead bids and what they are expected to cost."""
