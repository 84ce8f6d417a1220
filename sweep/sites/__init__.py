"""Where a PMU can go, what it reads there, what it costs, and the buses that it observes."""
