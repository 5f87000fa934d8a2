"""Many runs over many settings: designs, their execution, and the store of results."""
