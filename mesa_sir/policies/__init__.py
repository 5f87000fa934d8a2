"""Comparing policies: a sweep over policies, methods and draws, and what its runs say."""
