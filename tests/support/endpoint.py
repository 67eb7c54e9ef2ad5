"""A stand-in for a server with OpenAI's routes, which misbehaves to order."""

import json
import re
import threading
import zlib
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np


def vector_of(text, dimension=48):
    """The sum of a random vector for each word."""
    return np.sum([_word(word, dimension) for word in text.split()], axis=0).astype("f4")


@cache
def _word(word, dimension):
    return np.random.default_rng(zlib.crc32(word.encode())).normal(size=dimension)


class StandIn:
    """`fault(texts)` may return a status, a body and headers to answer with instead.

    With `tokens`, it reads no more than so many words and marks of each text, and says how many
    it has read if it `counts`. The trials of how much it reads are kept apart, and meet no fault.
    `reply(data)` makes the answer to a chat.
    """

    def __init__(self):
        self.fault, self.dimension, self.tokens = lambda texts: None, 48, None
        self.requests, self.paid, self.trials, self.port = [], [], [], 0
        self.counts, self.salt = False, ""
        self.start()

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}/v1"

    def start(self):
        stand_in = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                asked = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                texts = asked.get("input")
                if "messages" in asked:
                    stand_in.requests.append((self.path, self.headers["Authorization"], asked))
                    said = stand_in.reply(json.loads(asked["messages"][-1]["content"]))
                    answer = {"choices": [{"message": {"content": said}}]}
                    status, body, headers = stand_in.fault(None) or (200, answer, {})
                elif "0(1;4%" in texts[0]:
                    stand_in.trials += texts
                    status, body, headers = stand_in.vectors(texts)
                else:
                    stand_in.requests.append((self.path, self.headers["Authorization"], asked))
                    status, body, headers = stand_in.fault(texts) or stand_in.answer(texts)
                self.send_response(status)
                for name, value in headers.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(json.dumps(body).encode())

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        self.port = self.server.server_address[1]
        threading.Thread(target=self.server.serve_forever, args=[0.01], daemon=True).start()

    def answer(self, texts):
        self.paid += texts
        return self.vectors(texts)

    def vectors(self, texts):
        read = [re.findall(r"\w+|\S", text)[: self.tokens] for text in texts]
        words = [" ".join(self.salt + word for word in each) for each in read]
        data = [
            {"index": at, "embedding": vector_of(words[at], self.dimension).tolist()}
            for at in np.random.default_rng(len(self.paid)).permutation(len(texts)).tolist()
        ]
        usage = {"prompt_tokens": sum(map(len, read))} if self.counts else {}
        return 200, {"data": data, "usage": usage}, {}

    def stop(self):
        self.server.shutdown()
        self.server.server_close()
