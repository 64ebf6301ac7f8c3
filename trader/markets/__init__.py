"""The day-ahead auction: its rules and timetable, bids, and the trades they become."""
