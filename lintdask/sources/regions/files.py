"""The files of a region, which may be on a disk, at a URL or in a zip file."""

import io
import os
import posixpath
import zipfile
from abc import ABC, abstractmethod
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from ...errors import InputError, LintdaskError, NotFoundError
from ...storage.files import open_binary
from ...storage.locations import Location, in_one_request

REFETCH = "Fetch or write it again."


def is_litter(path: str) -> bool:
    """Return whether a path within a folder or a zip file is hidden, or macOS's own."""
    names = [name for name in path.split("/") if name != "."]
    return any(name.startswith(".") or name == "__MACOSX" for name in names)


class File(ABC):
    """A file that may not be there."""

    #: What messages call it.
    label: str
    #: Its name, after the folders that it has within a zip file.
    name: str

    @abstractmethod
    def content(self) -> bytes | None:
        """Return its bytes, or None if it is absent."""

    @abstractmethod
    def sidecars(self, suffix: str) -> list["File"]:
        """Return the files that could be the one beside it with another `suffix`, in any case."""

    def absence(self, kind: str) -> NotFoundError:
        return NotFoundError(f"there is no {kind} at {self.label}. Check the path.")

    def required(self, kind: str) -> bytes:
        """Return its bytes, or say that there is no file of that `kind`."""
        data = self.content()
        if data is None:
            raise self.absence(kind)
        return data

    def place_at(self, path: Path) -> bool:
        """Make it appear at a local `path`, and return whether it exists."""
        data = self.content()
        if data is not None:
            path.write_bytes(data)
        return data is not None


class StoredFile(File):
    """A file on a disk or at a URL."""

    def __init__(self, location: Location) -> None:
        self.location = location
        self.label = str(location)
        self.name = location.name

    def content(self) -> bytes | None:
        fs, path = self.location.filesystem()
        with self.location.reporting(f"cannot read {self.label}"):
            try:
                return bytes(fs.cat_file(path, **in_one_request(fs)))
            except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
                return None

    def below(self, key: str) -> "StoredFile":
        """Return a file in this one, which is a folder."""
        return StoredFile(replace(self.location, url=f"{self.location.url}/{key}"))

    def sidecars(self, suffix: str) -> list[File]:
        url = self.location.url
        query = ""
        if url.startswith(("http://", "https://")) and "?" in url:
            query = url[url.index("?") :]
        stem, own_suffix = posixpath.splitext(url.removesuffix(query))
        suffixes = [suffix.upper(), suffix] if own_suffix.isupper() else [suffix, suffix.upper()]
        urls = [stem + each + query for each in suffixes]
        if self.location.local:  # Windows, where most are made, ignores the case of whole names.
            folder, wanted = os.path.split(stem + suffix)
            with suppress(OSError):
                names = sorted(os.listdir(folder))
                urls += [f"{folder}/{name}" for name in names if name.lower() == wanted.lower()]
        return [StoredFile(replace(self.location, url=each)) for each in urls]

    def place_at(self, path: Path) -> bool:
        if self.location.local and os.path.isfile(self.location.url):
            with suppress(OSError):  # Where there are no links, it is copied.
                path.symlink_to(self.location.url)
                return True
        return super().place_at(path)


class ZippedFile(File):
    """A member of an open zip file."""

    def __init__(self, archive: zipfile.ZipFile, location: Location, member: str) -> None:
        self._archive = archive
        self._location = location
        self._member = member
        self.name = member.replace("\\", "/")  # Some tools on Windows write backslashes.
        self.label = f"{location}/{self.name}"

    def content(self) -> bytes:
        advice = "Unpack it with another tool, or fetch it again."
        with self._location.reporting(f"cannot unpack {self.label}", advice, InputError):
            return self._archive.read(self._member)

    def sidecars(self, suffix: str) -> list[File]:
        wanted = posixpath.splitext(self._member)[0].lower() + suffix
        members = [name for name in self._archive.namelist() if name.lower() == wanted]
        return [ZippedFile(self._archive, self._location, member) for member in members]


def _opened_zip(location: Location, stack: ExitStack) -> zipfile.ZipFile:
    try:
        # It may be a huge Zarr store, of which only the list of members is wanted.
        return zipfile.ZipFile(stack.enter_context(open_binary(location)))
    except (LintdaskError, zipfile.BadZipFile, OSError):
        raise
    except Exception:  # A server may tell no size, or serve no ranges.
        return zipfile.ZipFile(io.BytesIO(StoredFile(location).required("zip file")))


def files_in_zip(location: Location, stack: ExitStack) -> list[File]:
    """Return the members of a zip file, which stays open as long as the `stack` does."""
    with location.reporting(f"cannot read {location}", kind=InputError):
        try:
            archive = stack.enter_context(_opened_zip(location, stack))
        except FileNotFoundError:
            raise NotFoundError(f"there is nothing at {location}. Check the path.") from None
        except zipfile.BadZipFile:
            raise InputError(
                f"{location} is not a zip file, or is truncated or damaged. {REFETCH}"
            ) from None
    return [ZippedFile(archive, location, name) for name in archive.namelist()]
