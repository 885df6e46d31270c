"""Writing: one job at a time, and each write once."""
