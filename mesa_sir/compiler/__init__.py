"""Compiled agents: a `Person` subclass's own methods, translated into kernels on the arrays."""
