"""Settlement, expected and realized costs, and the measures that judge a run."""
