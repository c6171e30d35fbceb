"""Turn a text file in any usual encoding into blocks of whole UTF-8 lines that end in a line feed."""

import codecs
import re
from collections.abc import Iterator

import numpy as np

from app.errors import LimitExceededError
from app.ingest import limits
from app.ingest.messages import Advice, AdvisedError
from app.ingest.opening.sources import Source
from app.ingest.table import Notes, UnrecognisedFileError

_HEAD_BYTES = 256 * 1024
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_KINDS = {
    rb"%PDF": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8": "an image",
    rb"7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|(?s:.{257})ustar": "an archive that must be unpacked first",
    rb"SQLite format|(?s:.{4})Standard (Jet|ACE)": "a database",
    rb"(?i:\s*<(!doctype|html|\?xml|table))": "a web page or XML",
    rb"\s*(\{\s*\"|\[\s*[{\[])": "JSON",
}
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x19]")
# Western text has an accent here and there. A whole word of high bytes is another script.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][\x40-\xfc]){3}")
_WINDOWS_NOTE = "Text that is not UTF-8 was read as Windows-1252."
_OTHER_ENCODING = Advice("encoding", condition="If names look wrong")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("rotorwatch-cp1252", _as_windows_1252)


class TextFile:
    def __init__(self, source: Source, encoding: str | None, notes: Notes) -> None:
        self._source = source
        self._notes = notes
        with source.open() as stream:
            head = stream.read(_HEAD_BYTES)
        for pattern, kind in _OTHER_KINDS.items():
            if re.match(pattern, head.removeprefix(codecs.BOM_UTF8)):
                raise self._wrong_kind(kind)
        marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
        self.encoding = marked or (known_encoding(encoding) if encoding else self._guess(head))
        # A file that starts as ASCII may have its first degree sign a million lines down.
        self._lenient = not encoding and self.encoding in ("utf-8", "cp1252")

    def blocks(self, size: int) -> Iterator[bytes]:
        """Only the last block may lack its line end."""
        rest = held = b""
        at_start = True
        for piece in self._utf8(size):
            data = held + piece
            if at_start and data:
                data, at_start = data.removeprefix(codecs.BOM_UTF8), False
            held = b"\r" if data.endswith(b"\r") else b""  # its line feed may come with the next piece
            if b"\r" in data:
                data = _with_line_feeds(data.removesuffix(held))
            end = data.rfind(b"\n") + 1
            block, rest = (rest + memoryview(data)[:end], data[end:]) if end else (b"", rest + data)
            if len(rest) > limits.MAX_LINE_BYTES:
                raise LimitExceededError(
                    f"{self._source.name} has a line longer than the limit of "
                    f"{limits.MAX_LINE_BYTES // 1024**2} MB. Check that it is a table."
                )
            if block:
                yield block
        if rest or held:
            yield rest + b"\n" * len(held)

    def _utf8(self, size: int) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(self.encoding)()
        with self._source.open() as stream:
            while piece := stream.read(size):
                if self.encoding in ("utf-8", "cp1252") and piece.isascii() and not decoder.getstate()[0]:
                    yield piece
                else:
                    yield self._decode(decoder, piece)
            yield self._decode(decoder, b"")

    def _decode(self, decoder: codecs.IncrementalDecoder, piece: bytes) -> bytes:
        try:
            return decoder.decode(piece, final=not piece).encode()
        except UnicodeError as error:
            if not self._lenient or decoder.errors != "strict":
                raise AdvisedError(
                    f"{self._source.name} is cut off or is not {self.encoding} text. Export it again.",
                    Advice("encoding", condition="If it has another encoding"),
                ) from error
        self._notes.assume(_WINDOWS_NOTE, _OTHER_ENCODING)
        decoder.errors = "rotorwatch-cp1252"
        return self._decode(decoder, piece)

    def _guess(self, head: bytes) -> str:
        start = head[:1024]
        for zeros, others, name in (
            (start[1::2], start[::2], "utf-16-le"),
            (start[::2], start[1::2], "utf-16-be"),
        ):
            if zeros.count(0) > 0.8 * len(zeros) and 0 not in others:
                return name
        if len(_CONTROL_BYTES.findall(start.rstrip(b"\0") or start)) > 2:
            raise self._wrong_kind("binary data")
        text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(head)
        invalid = len(re.findall("[\udc80-\udcff]", text))
        valid = len(re.findall(r"[^\x00-\x7f]", text)) - invalid
        if invalid <= max(valid / 4, min(valid, 1)):  # a stray byte does not make it another encoding
            return "utf-8"
        if word := _OTHER_SCRIPT.search(head):
            line = head.count(b"\n", 0, word.start()) + 1
            raise AdvisedError(
                f"{self._source.name}, line {line}: the text is neither UTF-8 nor Western European.",
                Advice("encoding", ("cp1251", "gbk"), is_example=True),
            )
        self._notes.assume(_WINDOWS_NOTE, _OTHER_ENCODING)
        return "cp1252"

    def _wrong_kind(self, kind: str) -> UnrecognisedFileError:
        return UnrecognisedFileError(
            f"{self._source.name} is {kind}, not a table. Rotorwatch reads CSV, TSV, xlsx and Parquet files."
        )


def _with_line_feeds(data: bytes) -> bytes:
    codes = np.frombuffer(data, np.uint8)
    if (codes.take(np.flatnonzero(codes == ord("\r")) + 1, mode="clip") == ord("\n")).all():
        return data.replace(b"\r", b"")  # far quicker than looking for the pair
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def known_encoding(name: str) -> str:
    try:
        "a".encode(name)  # also refuses codecs that are not for text, such as zlib
        return codecs.lookup(name).name
    except (LookupError, ValueError) as error:
        raise AdvisedError(
            f'"{name}" is not an encoding.', Advice("encoding", ("utf-8", "cp1252"), is_example=True)
        ) from error
