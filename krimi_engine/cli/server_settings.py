"""How the dashboard's server is set up. The command hands it over together with the survey."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ServerSettings:
    uploads: bool = True
    max_visitors: int = 50
    upload_memory_mb: int = 2000
    # For how long after its last use a browser's own survey stays in memory.
    keep_hours: float = 8.0
    prepare: bool = True
    # Until a visitor sets others.
    title: str | None = None
    credit: tuple[str, ...] = ()
