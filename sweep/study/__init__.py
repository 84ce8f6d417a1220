"""The stages of a sweep, its plan, and the driver that fills a store."""
