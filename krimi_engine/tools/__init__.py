"""The specialist tools. Each has its options, its function with its result, and an example."""
