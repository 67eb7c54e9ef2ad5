"""Users' text stays text in a terminal and a spreadsheet, and whole in a program."""

import csv
import io
import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from helpers import embeddings

from wfr_graph import FamilyStore
from wfr_graph.text.labels.words import words_of

COMMAND = [sys.executable, "-m", "wfr_graph"]
POINTS, _ = embeddings(30, centres=2)
LOUD = "a\x1b]0;title\x07\x9b2J\u202e\rz"
IDS = [LOUD, "=1+1", "-5", "a\r=2", 'q"\n,', *map(str, range(25))]


@pytest.fixture
def filled(tmp_path, monkeypatch):
    monkeypatch.setenv("WFR_DB", str(tmp_path / "a.db"))
    np.save(tmp_path / "a.npy", POINTS)
    with FamilyStore(tmp_path / "a.db") as store:
        store.fit(POINTS, IDS, [{"text": f"hello {LOUD}", LOUD: 1}] * 30)
        store.name(0, LOUD)


def first_column(printed):
    return [row[0] for row in csv.reader(io.StringIO(printed, newline=""))][1:]


def test_a_program_gets_every_id_as_it_is_and_a_spreadsheet_gets_them_guarded(cli, filled):
    printed = cli("membership")
    assert first_column(printed.out) == IDS
    assert "--format spreadsheet" in printed.err
    assert first_column(cli("membership", "--format", "spreadsheet").out)[1:3] == ["'=1+1", "-5"]
    assert "'=1+1" in cli("predict", "a.npy", "--format", "spreadsheet").out


@pytest.mark.parametrize(
    "arguments",
    [
        ["membership"],
        ["predict", "a.npy", "--format", "jsonl"],
        ["export", "/dev/stdout", "--format", "jsonl"],
        ["export", "--format", "graphml"],
        ["export", "--format", "parquet"],
        ["show", "0", "--json"],
        ["show", LOUD],
        ["insert", f"{LOUD}.csv"],
    ],
    ids=range(8),
)
def test_no_control_sequence_reaches_a_terminal(filled, tmp_path, arguments):
    ours, theirs = pty.openpty()
    environment, shown = os.environ | {"TERM": "dumb"}, b""
    with subprocess.Popen(
        [*COMMAND, *arguments], stdout=theirs, stderr=theirs, cwd=tmp_path, env=environment
    ):
        os.close(theirs)
        with suppress(OSError):
            while piece := os.read(ours, 4096):
                shown += piece
    os.close(ours)
    assert b"title" in shown or b"binary" in shown
    assert not set(shown.decode()) & set("\x1b\x07\x9b\u202e")


def test_a_stream_can_answer_every_line_in_order(filled):
    good = json.dumps({"vector": POINTS[0].tolist()})
    sent = [good, "{", good, json.dumps({"vector": [1]}), "", good, '{"id": 1}']
    printed = subprocess.check_output(
        [*COMMAND, "stream", "--errors", "stdout"], input="\n".join(sent), text=True
    )
    answers = list(map(json.loads, printed.splitlines()))
    assert [answer.get("line") for answer in answers] == [None, 2, None, 4, 5, None, 7]
    assert "48-dimensional" in answers[3]["error"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("मेरा खाता बंद", ["मेरा", "खाता", "बंद"]),
        ("কার্ড হারিয়েছি", ["কার্ড", "হারিয়েছি"]),
        ("كَلِمَة السِّر", ["كَلِمَة", "السِّر"]),
        ("Cafe\u0301 can\u2019t top-up", ["café", "top", "up"]),
        ("请问退款为什么没有收到", ["退款", "收到"]),
        ("パスワードの変更をしたいです", ["パスワード", "変更"]),
        ("ฉันลืมบัตรเครดิตครับ", ["ลืม", "บัตร", "เครดิต"]),
    ],
)
def test_words_are_whole_in_every_script(text, words):
    assert words_of(text) == words
