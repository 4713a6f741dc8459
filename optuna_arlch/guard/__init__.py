"""The promise, for one running trial at a time. Nothing here knows how points are searched."""
