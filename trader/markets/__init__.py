"""The markets: their rules and timetables, orders, and the trades they become."""
