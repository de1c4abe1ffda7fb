"""Paths and URLs, kept apart from the credentials that go with them."""

import functools
import inspect
import os
import posixpath
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, cast
from urllib.parse import unquote

from .. import forks
from ..errors import (
    InputError,
    InputTypeError,
    LintdaskError,
    MissingExtraError,
    RunError,
    TargetError,
    import_extra,
)

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

MOUNT_ADVICE = "Every worker must see the same store at the same absolute path."

#: The file systems that are flat: they have no folders, and list the keys that start with any text.
OBJECT_STORES = {"s3", "gs", "abfs"}
#: Schemes that reach the same places as another.
_SAME_SCHEME = {"s3a": "s3", "s3n": "s3", "gcs": "gs", "az": "abfs", "abfss": "abfs", "ssh": "sftp"}
#: For each object store: the package that reaches it, and the extra that has that.
_PACKAGES = {"s3": ("s3fs", "s3"), "gs": ("gcsfs", "gcs"), "abfs": ("adlfs", "azure")}
#: In these URLs, what stands before an @ is a container and no user.
_CONTAINER = re.compile(r"\b(?:abfss?|az|wasbs?)://[a-z0-9$-]+$")
#: A URL's `user@` or `user:password@`. A password may hold a slash, as AWS secrets do; digits
#: before a slash are a port.
_USER = re.compile(r"(?<=://)([^/\s]*|[^/\s:]+:(?!\d*/)[^\s@]*)@")
#: A URL from its :// to its question mark, and the query after that.
_QUERY = re.compile(r"(://[^\s?]*)\?([^\s'\"]*)")
#: The storage options whose values are no secret.
_PUBLIC_KEY = re.compile(r"endpoint|region|anon|addressing|mode|protocol|host|port")
#: The secret within one of Azure's connection strings or shared access signatures.
_INNER_SECRET = re.compile(r"\b(?:AccountKey|sig)=([^;&\s]+)", re.IGNORECASE)


def redact(text: str) -> str:
    """Remove user names, passwords and queries, where tokens go, from the URLs in `text`."""

    def keep_only_container(user: re.Match[str]) -> str:
        before_at = text[: user.end() - 1]
        return user[0] if _CONTAINER.search(before_at) else ""

    without_users = _USER.sub(keep_only_container, text)
    return _QUERY.sub(r"\1", without_users)


def _private_texts(options: Mapping[str, Any]) -> Iterator[str]:
    """Yield every text in some storage options, however nested, that may be a secret."""
    for key, value in options.items():
        if isinstance(value, Mapping):
            yield from _private_texts(value)
        elif isinstance(value, str) and not _PUBLIC_KEY.search(key):
            yield value
            yield from _INNER_SECRET.findall(value)


def _require_packages(url: str, purpose: str) -> None:
    """Refuse a URL, or a chain of them, on an object store whose package is not installed."""
    for scheme in re.findall(r"(?:^|::)(\w+)://", url):
        needed = _PACKAGES.get(_SAME_SCHEME.get(scheme, scheme))
        if needed:
            import_extra(*needed, purpose)


def _local_path(text: str) -> str:
    """Return the path of a `file:` URL, and anything else as it is."""
    url = re.fullmatch(r"(?:file|local)://(?:localhost(?=/))?(.*)|file:(/.*)", text, re.DOTALL)
    if not url:
        return text
    path = url[1] or url[2] or "."
    # fsspec does not undo escapes, so a URL may also be a path with a % in it.
    up_to_last_escaped_name = re.match(r".*%[0-9A-Fa-f]{2}[^/]*", path, re.DOTALL)
    if up_to_last_escaped_name is None or os.path.exists(up_to_last_escaped_name[0]):
        return path
    return unquote(path)


@dataclass(frozen=True, repr=False)
class Location:
    """An absolute local path, or an fsspec URL with its options. It prints without secrets."""

    url: str
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, path: object, options: Mapping[str, Any] | None = None) -> "Location":
        """Return a user's path or URL in a form that means the same in every working directory."""
        if not isinstance(path, str | os.PathLike):
            raise InputTypeError(f"expected a path or URL, but got a {type(path).__name__}.")
        text = os.fsdecode(path)
        if not text:
            raise InputError("the path is empty. Give a path or a URL.")
        text = _local_path(text)
        try:
            os.fsencode(text)
        except UnicodeEncodeError:  # An ASCII locale, as under cron. The names on disk are UTF-8.
            if "://" not in text:
                text = os.fsdecode(text.encode("utf-8", "surrogateescape"))
        if "://" not in text:
            return cls(os.path.abspath(os.path.expanduser(text)))
        if not text.endswith("://"):  # A scheme can stand alone, as in reference://.
            text = text.rstrip("/")
        return cls(text, dict(options or {}))

    def __repr__(self) -> str:
        return redact(self.url)

    @property
    def local(self) -> bool:
        return "://" not in self.url

    @property
    def name(self) -> str:
        """The last part of the path, without any query."""
        separator = "/" if os.sep == "/" else r"[/\\]"
        return re.split(separator, str(self))[-1]

    @property
    def suffix(self) -> str:
        """The name's extension, with its dot and in lower case."""
        return os.path.splitext(self.name)[1].lower()

    @property
    def parent(self) -> "Location | None":
        """The folder above, with the same options; None at the top, or for a URL with a query."""
        if self.local:
            folder = os.path.dirname(self.url)
            return None if folder == self.url else replace(self, url=folder)
        folder = self.url.rpartition("/")[0]
        only_scheme = folder.endswith((":/", ":"))
        if only_scheme or "?" in self.url:
            return None
        return replace(self, url=folder)

    @property
    def fsspec_options(self) -> dict[str, Any]:
        """The user's options, over lintdask's defaults."""
        options = {"use_listings_cache": False, **self.options}
        if self.url.startswith(("s3://", "s3a://")):
            # botocore would keep all the threads of a process to ten requests at once.
            options["config_kwargs"] = {
                "max_pool_connections": 64,
                **(options.get("config_kwargs") or {}),
            }
        return options

    def filesystem(self) -> tuple["AbstractFileSystem", str]:
        """Return the fsspec file system, which caches no listing, and the path within it."""
        import fsspec

        if self.local:
            return fsspec.filesystem("file"), self.url
        try:
            fs, path = fsspec.url_to_fs(self.url, **self.fsspec_options)
        except (ImportError, ValueError, TypeError) as error:
            # Without adlfs, fsspec does not even know the scheme abfss.
            _require_packages(self.url, f"Opening {self}")
            kind = MissingExtraError if isinstance(error, ImportError) else InputError
            raise kind(f"cannot open {self}: {self.scrub(str(error))}") from None
        forks.spare(fs)  # A child that closed its connections would take them from the parent too.
        return fs, path

    def _secrets(self) -> list[str]:
        """Return the texts in the options and in the URL that may be credentials."""
        secrets = list(_private_texts(self.options))
        for user in _USER.findall(self.url):
            is_container = f"{user}@" in str(self)
            if not is_container:
                secrets.append(user.split(":")[-1])
        for _, query in _QUERY.findall(self.url):
            secrets += [pair.partition("=")[2] for pair in query.split("&")]
        # A very short text would also be found inside ordinary words.
        return [secret for secret in secrets if len(secret) > 3]

    def scrub(self, text: str) -> str:
        """Return `text` without this location's credentials."""
        text = redact(text)
        # The longest come first, as one secret may be a part of another.
        for secret in sorted(self._secrets(), key=len, reverse=True):
            text = text.replace(secret, "***").replace(unquote(secret), "***")
        return text

    @contextmanager
    def reporting(
        self, action: str, advice: str = "", kind: type[LintdaskError] = RunError
    ) -> Iterator[None]:
        """Turn a storage library's failure into an error that names the place and no secret."""
        try:
            yield
        except (LintdaskError, MemoryError):
            raise
        except Exception as error:
            cause = self.scrub(f"{type(error).__name__}: {error}").rstrip(".")
            # A remote library's own exception may quote a credential, so it is not chained.
            chained = error if self.local else None
            raise kind(f"{action}: {cause}. {advice}".strip()) from chained


def _one_spelling(path: str) -> str:
    """Return a path or URL in the form that all the spellings of that place share."""
    if "://" in path:
        path = path.rpartition("::")[2]  # In a chain of fsspec URLs, the last is the place.
    path = _local_path(path)
    scheme, is_url, rest = path.partition("://")
    if not is_url:
        return os.path.realpath(path).replace(os.sep, "/")
    scheme = _SAME_SCHEME.get(scheme.lower(), scheme.lower())
    if scheme == "abfs":  # Azure's container/path is also written container@account/path.
        rest = re.sub(r"^([^/@]+)@[^/]*", r"\1", rest)
    normal = posixpath.normpath("/" + unquote(rest).lstrip("/"))
    return f"{scheme}:{normal}"


def overlap(first: str, second: str) -> bool:
    """Return whether two paths or URLs are the same place, or one lies inside the other."""
    # Without the last slash, grid2 would seem to lie inside grid.
    first = _one_spelling(first).rstrip("/") + "/"
    second = _one_spelling(second).rstrip("/") + "/"
    return first.startswith(second) or second.startswith(first)


def file_state(path: str) -> tuple[int, int, int]:
    """Return what changes when a file is rewritten, even if its modification time is put back."""
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def protocols(fs: "AbstractFileSystem") -> set[str]:
    """Return the names of a file system, or of the one that it wraps for Zarr."""
    names = getattr(fs, "sync_fs", fs).protocol
    return {names} if isinstance(names, str) else set(names)


@functools.cache
def _splits_reads(kind: type) -> bool:
    """Return whether a class of file system can read one object by several requests at once."""
    return "max_concurrency" in inspect.signature(cast(Any, kind)._cat_file).parameters


def in_one_request(fs: "AbstractFileSystem") -> dict[str, int]:
    """Return the options with which s3fs reads an object without first asking for its size."""
    if "s3" in protocols(fs) and _splits_reads(fs.__class__):
        return {"max_concurrency": 1}
    return {}


def require_apart(target: Location, inputs: Iterable[str]) -> None:
    """Refuse a target that is one of some inputs, holds one, or lies inside one."""
    for path in inputs:
        if overlap(str(target), path):
            raise TargetError(f"the target {target} overlaps the input {path}. Choose another.")
