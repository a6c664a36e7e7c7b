"""A front between two types on the line: its moments, its neutral solution and weak selection."""
