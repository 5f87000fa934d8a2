"""Worked studies, which ask questions of their own and so judge no paper's claim.

Each is a module with a function `study(quick, seed)`, which returns an `Answer`.
"""
