"""The whole service beside the realistic plant, in memory and faster than life."""
