"""What a server has refused, which each cloud's library says in a way of its own."""


def _status(error: Exception) -> object:
    """Return an error's HTTP status, by the name that aiohttp, Azure or gcsfs gives it."""
    statuses = (getattr(error, name, None) for name in ("status", "status_code", "code"))
    return next(filter(None, statuses), None)


def is_forbidden(error: Exception) -> bool:
    """Return whether a file system or a web server has refused access."""
    if isinstance(error, OSError) and str(error).startswith("Forbidden: "):  # As gcsfs has it.
        return True
    return isinstance(error, PermissionError) or _status(error) in (401, 403)


def is_beyond_the_end(error: Exception) -> bool:
    """Return whether a server has refused a range, as it does for an empty file."""
    return _status(error) == 416 or "InvalidRange" in str(error.__cause__)
