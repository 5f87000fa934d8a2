"""Every method as a Mesa model, with the agents and their behaviours."""
