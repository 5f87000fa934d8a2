"""The page in a real browser, which can reach nothing but the servers that the tests start."""
