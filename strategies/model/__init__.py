"""The plant as Pyomo blocks, and their route to HiGHS."""
