"""The graph, its exact semantics, and the data that flows through it."""
