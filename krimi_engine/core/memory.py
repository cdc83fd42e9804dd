"""Memory that the process has freed but still holds."""


def return_free_memory() -> None:
    """With glibc this trims the heaps of the whole process, of which each thread has its own."""
    import pyarrow as pa

    pa.system_memory_pool().release_unused()
    pa.default_memory_pool().release_unused()
