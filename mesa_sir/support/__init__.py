"""Tools that know nothing of epidemics."""
