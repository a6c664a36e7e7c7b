"""Tau-leaping, the approximate simulation of large demes.

A channel is one event at one site, and it is critical if it fires too seldom to leap. A step is
half a step of the critical channels, a leap of the non-critical ones, and the other half. So the
few individuals at a front's tip are born and die one at a time, whatever N is. The error is of the
order dt² in distribution, and dt³ in the means of the non-critical channels.
"""
