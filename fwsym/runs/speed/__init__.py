"""Measuring a front's speed to a given precision."""
