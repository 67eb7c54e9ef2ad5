"""Bytes from a file or standard input, unzipped, and decoded into bounded lines."""

import codecs
import gzip
import io
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, TextIO

from wfr_graph.inputs.files.sqlite_guard import is_database
from wfr_graph.values import limits
from wfr_graph.values.errors import InputError, Message
from wfr_graph.values.records import Upload

FORMATS = ("npy", "npz", "parquet", "jsonl", "json", "csv", "tsv", "xlsx", "vec", "lines")

_MAGIC = {b"\x93NUMPY": "npy", b"PK\x03\x04": "npz", b"PAR1": "parquet"}
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_GZIP = b"\x1f\x8b"
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ESCAPED = re.compile("[\udc80-\udcff]")
_DECODED = re.compile("[^\x00-\x7f\udc80-\udcff]")
_NOT_WESTERN = re.compile("[\udc80-\udcff]{4}")
_HEAD = 4096


@dataclass
class Source:
    """Seekable bytes: a pipe or a gzipped file has been spooled to a temporary file."""

    name: str
    suffix: str
    file: IO[bytes]
    encoding: str | None
    notes: list[str] = field(default_factory=list)

    def head(self) -> bytes:
        self.file.seek(0)
        head = self.file.read(_HEAD)
        self.file.seek(0)
        return head

    def format(self) -> str:
        """Trusts the bytes before the name."""
        head = self.head()
        if not head:
            raise InputError(f"{self.name} is empty.")
        if found := next((kind for magic, kind in _MAGIC.items() if head.startswith(magic)), None):
            return self._archive_format() if found == "npz" else found
        if head.startswith(_OLD_OFFICE):
            raise InputError(
                f"{self.name} has a password, or is in Excel's old format. Save it as .xlsx "
                "without a password, or as CSV."
            )
        if self.suffix in _MAGIC.values():
            raise InputError(f"{self.name} is not a {self.suffix} file, whatever its name says.")
        text = head.decode(self._encoding(), "replace").lstrip("\ufeff \t\r\n")
        if "\0" in text or re.match(rb"\x80[\x02-\x05]", head):
            raise InputError(
                f"{self.name} holds binary data, and pickles are not read. "
                f"Save it as one of {', '.join(FORMATS)}."
            )
        if self.suffix in ("xls", "xlsx") and text.startswith("<"):
            raise InputError(f"{self.name} is a web page or XML. Open it, and save it as .xlsx.")
        if self.suffix in FORMATS and self.suffix not in ("vec", "lines", "xlsx"):
            return self.suffix
        return "json" if text.startswith(("{", "[")) else "csv"

    def _archive_format(self) -> str:
        try:
            with zipfile.ZipFile(self.file) as archive:
                names = set(archive.namelist())
        except zipfile.BadZipFile:
            return "xlsx" if self.suffix in ("xlsx", "xlsm") else "npz"
        finally:
            self.file.seek(0)
        if names & {"xl/workbook.bin", "content.xml", "Index/Document.iwa"}:
            raise InputError(
                f"{self.name} is another kind of spreadsheet. Save it as .xlsx or CSV."
            )
        return "xlsx" if "xl/workbook.xml" in names else "npz"

    def _encoding(self) -> str:
        if self.encoding:
            try:
                io.TextIOWrapper(io.BytesIO(), self.encoding)
            except LookupError:
                raise InputError(f"Unknown encoding {self.encoding!r}. Try cp1252.") from None
            return self.encoding
        head = self.head()
        if marked := next((name for bom, name in _BOMS.items() if head.startswith(bom)), None):
            return marked
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
            return "utf-16-le" if odd > even else "utf-16-be"
        return "utf-8"

    @contextmanager
    def _text(self) -> Iterator[TextIO]:
        encoding = self._encoding()
        self.file.seek(0)
        guessing = encoding == "utf-8" and not self.encoding
        text = io.TextIOWrapper(self.file, encoding, "surrogateescape" if guessing else None, "")
        try:
            yield text
        except UnicodeError as error:
            raise InputError(
                f"{self.name} is not valid {encoding} ({error}).",
                "Name its encoding with `encoding=`.",
            ) from None
        finally:
            if not self.file.closed:
                text.detach()

    def pieces(self, size: int) -> Iterator[str]:
        """Yields lines, or `size` characters of one. What is not UTF-8 is read as Windows-1252."""
        legacy = unicode = False
        with self._text() as text:
            for number, piece in enumerate(iter(lambda: text.readline(size), ""), 1):
                if not piece.isascii():
                    escaped = bool(_ESCAPED.search(piece))
                    legacy, unicode = legacy or escaped, unicode or bool(_DECODED.search(piece))
                    if (legacy and unicode) or _NOT_WESTERN.search(piece):
                        raise InputError(
                            f"{self.name}, row {number}: the text is neither all UTF-8 nor likely "
                            "to be Windows-1252.",
                            "Mend the row, or pass `encoding=`.",
                        )
                    if escaped:
                        piece = piece.encode(errors="surrogateescape").decode("cp1252")
                        self.note(
                            "It is not UTF-8, so it was read as Windows-1252.", "See `encoding=`."
                        )
                yield piece.removeprefix("\ufeff") if number == 1 else piece

    def lines(self) -> Iterator[str]:
        for number, line in enumerate(self.pieces(limits.LINE_CHARACTERS + 1), 1):
            if len(line) > limits.LINE_CHARACTERS:
                raise InputError(f"{self.name}, row {number}: {too_long()}")
            yield line

    def note(self, said: str, advice: str = "") -> None:
        if (note := Message(said, advice)) not in self.notes:
            self.notes.append(note)


def suffix_of(name: str) -> str:
    return Path(name.lower().removesuffix(".gz")).suffix.lstrip(".").replace("ndjson", "jsonl")


def too_long() -> InputError:
    return InputError(
        f"the line is longer than the limit of {limits.LINE_CHARACTERS:,} characters."
    )


def _spool(name: str, stream: IO[bytes], copy: IO[bytes]) -> None:
    """Copies a stream, but gives up on an endless line before it has filled the disk."""
    block = stream.read(1 << 20)
    start = block.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
    bounded = not start.startswith((*_MAGIC, _GZIP, b"["))
    most = limits.JSON_OBJECT_BYTES if start.startswith(b"{") else 4 * limits.LINE_CHARACTERS
    unbroken = 0
    while block:
        unbroken = 0 if b"\n" in block or b"\r" in block else unbroken + len(block)
        if bounded and unbroken > most:
            raise InputError(f"{name}: {too_long()}")
        copy.write(block)
        block = stream.read(1 << 20)


@contextmanager
def open_source(path: Any, encoding: str | None) -> Iterator[Source]:
    """`-` is standard input. Errors from reading inside the block are explained too."""
    if isinstance(path, Upload):
        yield Source(path.name, suffix_of(path.name), io.BytesIO(path.content), encoding)
        return
    piped = str(path) == "-"
    name = "standard input" if piped else str(path)
    if not piped and is_database(Path(path)):
        raise InputError(
            f"{name} is a database.", "`sync()` reads a table of the store's own database."
        )
    try:
        with ExitStack() as stack:

            def spooled(stream: Any) -> IO[bytes]:
                copy = stack.enter_context(tempfile.TemporaryFile())
                _spool(name, stream, copy)
                copy.seek(0)
                return copy

            file = (
                spooled(sys.stdin.buffer) if piped else stack.enter_context(Path(path).open("rb"))
            )
            source = Source(
                name, suffix_of(name), file if file.seekable() else spooled(file), encoding
            )
            if source.head().startswith(_GZIP):
                source.file = spooled(gzip.GzipFile(fileobj=source.file))
            yield source
    except FileNotFoundError:
        raise InputError(f"There is no file {name}. Check the path.") from None
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {name}: {cause}.") from error
