"""Everything that touches files, networks, databases and clocks."""
