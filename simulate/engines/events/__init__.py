"""Exact simulation of any events, by composition-rejection sampling."""
