"""A stand-in for a server with OpenAI's /embeddings, which misbehaves to order."""

import json
import threading
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np


def vector_of(text, dimension=48):
    """The sum of a random vector for each word."""
    rows = (
        np.random.default_rng(zlib.crc32(w.encode())).normal(size=dimension) for w in text.split()
    )
    return np.sum(list(rows), axis=0).astype("f4")


class StandIn:
    """`fault(texts)` may return a status, a body and headers to answer with instead.

    With `tokens`, it reads no more than so many of each text, and says how many it has read.
    """

    def __init__(self):
        self.fault, self.dimension, self.tokens = lambda texts: None, 48, None
        self.requests, self.paid, self.port = [], [], 0
        self.start()

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}/v1"

    def start(self):
        stand_in = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                asked = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                stand_in.requests.append((self.path, self.headers["Authorization"], asked))
                texts = asked["input"]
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
        data = [
            {"index": at, "embedding": vector_of(texts[at], self.dimension).tolist()}
            for at in np.random.default_rng(len(self.paid)).permutation(len(texts)).tolist()
        ]
        tokens = self.tokens and sum(min(len(text) // 4 + 2, self.tokens) for text in texts)
        return 200, {"data": data, "usage": {"prompt_tokens": tokens}}, {}

    def stop(self):
        self.server.shutdown()
        self.server.server_close()
