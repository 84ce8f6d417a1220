"""The pmu-sweep command."""
