"""How large to build: investment, then day-ahead purchases, then balancing."""
