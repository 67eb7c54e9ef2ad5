"""Formats with no quoting at all: word2vec and GloVe text, and a text or label on each line."""

import re
from collections.abc import Iterator
from itertools import chain, islice

from wfr_graph.inputs.files.source import Source
from wfr_graph.inputs.table import Chunk, Table, one_chunk
from wfr_graph.values.errors import InputError

_FLOAT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_COUNTS = re.compile(r"(\d+) (\d+)")
_CHUNK_ROWS = 2048
_SAMPLE_ROWS = 20


def _filled(source: Source) -> Iterator[tuple[int, str]]:
    lines = (line.strip(" \r\n") for line in source.lines())
    return ((number, line) for number, line in enumerate(lines, 1) if line)


def _trailing_numbers(line: str) -> int:
    """Counts the numbers after the word, which may itself be one or hold spaces."""
    tokens = [token for token in line.split(" ") if token][:0:-1]
    return next((at for at, token in enumerate(tokens) if not _FLOAT.fullmatch(token)), len(tokens))


def _declared(lines: list[str]) -> tuple[int, int] | None:
    """Returns the counts of words and dimensions with which a word2vec file starts."""
    counts = len(lines) > 1 and _COUNTS.fullmatch(lines[0])
    if counts and _trailing_numbers(lines[1]) >= int(counts[2]) > 1:
        return int(counts[1]), int(counts[2])
    return None


def holds_word_vectors(source: Source) -> bool:
    lines = [line for _, line in islice(_filled(source), _SAMPLE_ROWS)]
    words = [line.partition(" ")[0] for line in lines]
    return bool(_declared(lines)) or (
        bool(lines)
        and min(map(_trailing_numbers, lines)) > 1
        and all("." in line.partition(" ")[2] and "\t" not in line for line in lines)
        and not all(map(_FLOAT.fullmatch, words))
        # R quotes every word, and a CSV may have a column of numbers between spaces.
        and not all(re.match(r'"|.+[,;|].', word) for word in words)
    )


def read_word_vectors(source: Source) -> Table:
    rows = _filled(source)
    sample = list(islice(rows, _SAMPLE_ROWS))
    if declared := _declared([line for _, line in sample]):
        sample.pop(0)
    counts = sorted(_trailing_numbers(line) for _, line in sample) or [0]
    dimension = declared[1] if declared else counts[len(counts) // 2]

    def split(number: int, line: str) -> tuple[str, list[str]]:
        word, *values = re.sub(" +", " ", line).rsplit(" ", dimension)
        if len(values) != dimension or _FLOAT.fullmatch(word.partition(" ")[2].rpartition(" ")[2]):
            raise InputError(
                f"{source.name}, row {number}: this is not one word and {dimension} numbers, as "
                "the other rows are. Mend or remove it."
            )
        return word, values

    def chunks() -> Iterator[Chunk]:
        remaining, seen = chain(sample, rows), 0
        while batch := list(islice(remaining, _CHUNK_ROWS)):
            words, vectors = zip(*(split(*row) for row in batch), strict=True)
            seen += len(batch)
            yield Chunk({"id": words, "vector": vectors}, [number for number, _ in batch])
        if declared and seen != declared[0]:
            raise InputError(
                f"{source.name} announces {declared[0]:,} words but has {seen:,}. If it was cut "
                "short on purpose, mend or remove its first line."
            )

    source.note("It was read as word vectors.", "See `format=`.")
    return Table(source.name, chunks(), bare=True, notes=source.notes)


def read_lines(source: Source) -> Table:
    """Every line is a row, a blank one too, but for those at the very end."""
    lines = [line.rstrip("\r\n") for line in source.lines()]
    while lines and not lines[-1].strip():
        lines.pop()
    return Table(
        source.name,
        one_chunk({"text": lines}, range(1, len(lines) + 1)),
        untyped=True,
        bare=True,
        rows=len(lines),
        notes=source.notes,
    )
