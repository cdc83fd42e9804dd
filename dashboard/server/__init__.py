"""What all visitors share: the cache, background jobs and routes."""
