"""Orders that the plant can deliver, in every energy auction, and offers of reserve."""
