"""The bridge: a plant controller that drives real devices, each described by a profile of data."""
