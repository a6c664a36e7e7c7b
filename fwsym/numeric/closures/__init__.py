"""The numbers of a closed system: its time course, its steady state and its thresholds."""
