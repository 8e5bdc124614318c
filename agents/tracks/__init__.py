"""From trajectories in a plane to positions along a track."""

from agents.tracks.track import Track, read_track

__all__ = ["Track", "read_track"]
