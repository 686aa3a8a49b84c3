"""Reads sensor recordings. One reader serves every command."""

from stridec.core.recordings.reading import find_files, read_recording
from stridec.core.recordings.recording import Recording

__all__ = ["Recording", "find_files", "read_recording"]
