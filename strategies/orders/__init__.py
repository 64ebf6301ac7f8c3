"""Bids in every energy auction, offers of reserve, and what a day is expected to cost."""
