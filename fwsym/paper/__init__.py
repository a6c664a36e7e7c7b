"""What serves the source paper alone: its audit, its checks, its figures and its report."""
