"""What a run is worth in a year, how a battery ages, and whether an investment pays."""
