"""Empirical observability Gramians and their measures."""
