"""Counting what is read of files. Linux does the counting, and leaves out what is mapped."""

from pathlib import Path


def bytes_read():
    return int(Path("/proc/self/io").read_text().split()[1])


def readings(work, *paths):
    """How often `work` reads some files. It is first run once, for what that has to import."""
    work()
    before = bytes_read()
    work()
    return (bytes_read() - before) / sum(path.stat().st_size for path in paths)


def spools_in(folder):
    return sorted(Path(folder).glob("lintdask-spool-*"))
