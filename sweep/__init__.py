"""PMU placement for dynamic state estimation."""
