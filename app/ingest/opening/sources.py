"""Open folders, zips and compressed files, and tell by its first bytes what each file within is."""

import bz2
import gzip
import io
import lzma
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, Literal

from app.errors import InvalidInputError
from app.ingest import limits

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin"}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)


@dataclass(frozen=True)
class Source:
    """One file's unpacked bytes, which can be opened any number of times."""

    name: str
    open: Opener
    format: Literal["text", "workbook", "parquet"] = "text"
    is_member: bool = False  # of a zip or folder, where a stray README is no reason to refuse the rest


def find_sources(path: Path, name: str) -> Iterator[Source]:
    """Each source is valid until the next is taken."""
    if not path.is_dir():
        yield from _file(path, name, is_member=False)
        return
    files = []
    for file in path.rglob("*"):
        if file.is_file() and not _is_hidden(file.relative_to(path).as_posix()):
            files.append(file)
            limits.check_count(name, len(files), limits.MAX_FILES, "files or more")
    for file in sorted(files):
        yield from _file(file, f"{name}/{file.relative_to(path).as_posix()}", is_member=True)


@contextmanager
def seekable(source: Source) -> Iterator[IO[bytes]]:
    """Zips, workbooks and Parquet files are read from their end, which a packed stream cannot do."""
    with source.open() as stream:
        if stream.seekable():
            yield stream
            return
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(stream, copy)
            copy.seek(0)
            yield copy


@contextmanager
def refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise InvalidInputError(
            f"{name} is cut off or damaged ({error}). Copy or export it again."
        ) from error


def _file(path: Path, name: str, *, is_member: bool) -> Iterator[Source]:
    try:
        if path.exists() and not path.is_file():
            raise InvalidInputError(f"{name} is a pipe or a device. Save its data to a file and import that.")
        size = path.stat().st_size
        path.open("rb").close()
    except OSError as error:
        raise InvalidInputError(f"{name} cannot be opened: {error.strerror}.") from error
    limits.check_size(name, size, limits.MAX_FILE_BYTES)
    yield from _Unpacker(name, size).unpack(Source(name, lambda: path.open("rb"), is_member=is_member), 0)


def _is_hidden(relative_path: str) -> bool:
    return any(part.startswith((".", "~$", "__MACOSX")) for part in PurePosixPath(relative_path).parts)


class _Unpacker:
    """Unpacks one file on disk, and holds all that is in it to one limit."""

    def __init__(self, name: str, size: int) -> None:
        self._name = name
        self._size = size
        self._unpacked = 0
        self._files = 0

    def unpack(self, source: Source, depth: int) -> Iterator[Source]:
        limits.check_count(self._name, depth, limits.MAX_NESTING, "layers of packing")
        with source.open() as stream:
            magic = stream.read(8)
        for prefix, decompress in _DECOMPRESSORS.items():
            if magic.startswith(prefix):
                opener = partial(self._decompressed, source, decompress, self._meter())
                yield from self.unpack(replace(source, open=opener), depth + 1)
                return
        if magic.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield from self._zip(source, depth)
        elif magic.startswith(b"PAR1"):
            yield replace(source, format="parquet")
        elif magic.startswith(_OLD_WORKBOOK):
            yield replace(source, format="workbook")
        else:
            yield source

    def _zip(self, source: Source, depth: int) -> Iterator[Source]:
        with seekable(source) as file:
            with refusing_damage(source.name):
                archive = zipfile.ZipFile(file)
            members = [member for member in archive.infolist() if not member.is_dir()]
            self._files += len(members)
            limits.check_count(self._name, self._files, limits.MAX_FILES, "files")
            self._count(sum(member.file_size for member in members))
            if _WORKBOOK_PARTS & set(archive.namelist()):
                yield replace(source, format="workbook")
                return
            for member in sorted(members, key=lambda member: member.filename):
                if member.flag_bits & 1:
                    raise InvalidInputError(f"{source.name} is protected by a password. Unpack it first.")
                if not _is_hidden(member.filename):
                    name = f"{source.name}/{member.filename}"
                    opener = partial(_member, archive, member, name)
                    yield from self.unpack(Source(name, opener, is_member=True), depth + 1)

    def _count(self, size: int) -> None:
        self._unpacked += size
        limits.check_unpacking(self._name, self._size, self._unpacked)

    def _meter(self) -> Callable[[int], None]:
        """Count a stream's bytes once, however often it is read."""
        furthest = 0

        def reach(position: int) -> None:
            nonlocal furthest
            self._count(max(0, position - furthest))
            furthest = max(furthest, position)

        return reach

    @staticmethod
    @contextmanager
    def _decompressed(
        source: Source, decompress: Callable[[IO[bytes]], Any], meter: Callable[[int], None]
    ) -> Iterator[IO[bytes]]:
        with source.open() as packed, decompress(packed) as stream:
            yield io.BufferedReader(_PackedStream(source.name, stream, meter))


@contextmanager
def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str) -> Iterator[IO[bytes]]:
    with refusing_damage(name):
        stream = archive.open(member)
    with stream:
        yield io.BufferedReader(_PackedStream(name, stream))


class _PackedStream(io.RawIOBase):
    """Reports damage in the user's terms, wherever it comes to light."""

    def __init__(self, name: str, stream: Any, meter: Callable[[int], None] | None = None) -> None:
        self._name = name
        self._stream = stream
        self._meter = meter
        self._position = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with refusing_damage(self._name):
            size: int = self._stream.readinto(buffer)
        self._position += size
        if self._meter:
            self._meter(self._position)
        return size
