"""The browser page and its components, built with Solara."""
