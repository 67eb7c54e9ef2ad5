"""Bytes from a file or standard input, unzipped, and decoded into bounded lines."""

import codecs
import gzip
import io
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import IO, Any

from wfr_graph.inputs.files.sqlite_guard import is_database
from wfr_graph.values import limits
from wfr_graph.values.errors import InputError, Message
from wfr_graph.values.records import Upload

FORMATS = ("npy", "npz", "parquet", "jsonl", "json", "csv", "tsv", "xlsx", "vec", "lines")
GZIP = b"\x1f\x8b"
TOO_LONG = f"the line is longer than the limit of {limits.LINE_CHARACTERS:,} characters."

_MAGIC = {b"\x93NUMPY": "npy", b"PK\x03\x04": "npz", b"PAR1": "parquet"}
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_HEAD = 4096
_UNDECODED = re.compile("[\udc80-\udcff]")
"""What the error handler `surrogateescape` puts in place of a byte that it cannot decode."""
_DECODED = re.compile("[^\x00-\x7f\udc80-\udcff]")
_CELL = re.compile(r'[^\x00-\x1f,;"<>]+')
_SAMPLE_CELLS = 1000
_WESTERN, _WESTERN_BONUS = "Windows-1252", 0.04
"""A few accents fit many code pages about equally, and then the commonest one should win."""


@dataclass
class Source:
    """Seekable bytes: a pipe or a gzipped file has been spooled to a temporary file."""

    name: str
    suffix: str
    file: IO[bytes]
    given_encoding: str | None
    notes: list[str] = field(default_factory=list)
    top: list[tuple[int, list[str]]] = field(default_factory=list)
    """The first rows of a sheet or a delimited file, with their numbers, titles included."""

    def head(self) -> bytes:
        self.file.seek(0)
        head = self.file.read(_HEAD)
        self.file.seek(0)
        return head

    def format(self) -> str:
        """The first bytes decide. The suffix counts only among the text formats."""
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
        text = head.decode(self._encoding, "replace").lstrip("\ufeff \t\r\n")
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
        if names & {"xl/workbook.bin", "content.xml", "Index/Document.iwa"}:
            raise InputError(
                f"{self.name} is another kind of spreadsheet. Save it as .xlsx or CSV."
            )
        return "xlsx" if "xl/workbook.xml" in names else "npz"

    @cached_property
    def _encoding(self) -> str:
        if self.given_encoding:
            return self.given_encoding
        head = self.head()
        if b"\0" in head or head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            import chardet

            return chardet.detect(head)["encoding"] or "utf-8"
        # Only cells outside ASCII tell encodings apart, and the first may come late in the file.
        lines = (line for line in self._decoded("utf-8", 1 << 16) if not line.isascii())
        cells = (cell for line in lines for cell in _CELL.findall(line) if not cell.isascii())
        sample = list(islice(cells, _SAMPLE_CELLS))
        joined = "\n".join(sample)
        if len(_UNDECODED.findall(joined)) <= len(_DECODED.findall(joined)):
            return "utf-8"  # Any bytes that do not fit are damage, which `pieces` reports.
        found = _code_page(joined.encode(errors="surrogateescape"))
        # A Western cell is hardly ever valid UTF-8 by chance, so such a file mixes the two.
        if found is None or (found == _WESTERN and not all(map(_UNDECODED.search, sample))):
            return "utf-8"
        self.note(f"It is not UTF-8, so it was read as {found}.", "See `encoding=`.")
        return found

    def _decoded(self, encoding: str, size: int) -> Iterator[str]:
        self.file.seek(0)
        text = io.TextIOWrapper(self.file, encoding, "surrogateescape", newline="")
        try:
            while piece := text.readline(size):
                yield piece
        finally:
            if not self.file.closed:
                text.detach()  # Or else the wrapper would close the file.

    def pieces(self, size: int) -> Iterator[str]:
        """Yields each line with its ending, or a longer line in pieces of `size` characters."""
        row = 1
        try:
            for piece in self._decoded(self._encoding, size):
                if not piece.isascii() and _UNDECODED.search(piece):
                    raise UnicodeError
                yield piece.removeprefix("\ufeff") if row == 1 else piece
                row += piece.endswith(("\n", "\r"))
        except UnicodeError:
            raise InputError(
                f"{self.name}, row {row}: the text is not valid {self._encoding}. Mend the row.",
                "If the file has another encoding, pass `encoding=`.",
            ) from None

    def lines(self) -> Iterator[str]:
        for number, line in enumerate(self.pieces(limits.LINE_CHARACTERS + 1), 1):
            if len(line) > limits.LINE_CHARACTERS:
                raise InputError(f"{self.name}, row {number}: {TOO_LONG}")
            yield line

    def note(self, said: str, advice: str = "") -> None:
        self.notes.append(Message(said, advice))


def _code_page(sample: bytes) -> str | None:
    """Returns the likeliest encoding of text that is not Unicode."""
    import chardet

    guesses = chardet.detect_all(
        sample,
        ignore_threshold=True,
        encoding_era=chardet.EncodingEra.MODERN_WEB,
        prefer_superset=True,
    )
    return max(
        guesses, key=lambda g: g["confidence"] + _WESTERN_BONUS * (g["encoding"] == _WESTERN)
    )["encoding"]


def suffix_of(name: str) -> str:
    return Path(name.lower().removesuffix(".gz")).suffix.lstrip(".").replace("ndjson", "jsonl")


def take(items: Iterator[Any], characters: int, length: Callable[[Any], int] = len) -> list[Any]:
    """Returns the next lines or rows, until they have so many characters."""
    taken = []
    while characters > 0 and (item := next(items, None)) is not None:
        taken.append(item)
        characters -= length(item)
    return taken


def _spooled(name: str, stream: Any, stack: ExitStack) -> IO[bytes]:
    """Copies a stream to a temporary file, but gives up on a line that would fill the disk."""
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    block = stream.read(1 << 20)
    start = block.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
    # Binary formats and JSON arrays need no line breaks.
    bounded = not start.startswith((*_MAGIC, GZIP, b"["))
    most = limits.JSON_OBJECT_BYTES if start.startswith(b"{") else 4 * limits.LINE_CHARACTERS
    unbroken = 0
    while block:
        unbroken = 0 if b"\n" in block or b"\r" in block else unbroken + len(block)
        if bounded and unbroken > most:
            raise InputError(f"{name}: {TOO_LONG}")
        copy.write(block)
        block = stream.read(1 << 20)
    return copy


@contextmanager
def open_source(path: Any, encoding: str | None) -> Iterator[Source]:
    """`-` is standard input. Errors from reading inside the block are explained too."""
    try:
        "".encode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try cp1252.") from None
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
            file = sys.stdin.buffer if piped else stack.enter_context(Path(path).open("rb"))
            seekable = _spooled(name, file, stack) if piped or not file.seekable() else file
            source = Source(name, suffix_of(name), seekable, encoding)
            if source.head().startswith(GZIP):
                source.file = _spooled(name, gzip.GzipFile(fileobj=source.file), stack)
            yield source
    except FileNotFoundError:
        raise InputError(f"There is no file {name}. Check the path.") from None
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {name}: {cause}.") from error
