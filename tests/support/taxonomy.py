"""Texts about three topics in each of four subjects, and a model that reads their words."""

import random

from endpoint import vector_of

SUBJECTS = {
    "billing": ["refund", "invoice", "discount"],
    "delivery": ["parcel", "courier", "customs"],
    "account": ["password", "username", "lockout"],
    "hardware": ["battery", "screen", "cable"],
}
SUBJECT = {topic: subject for subject, topics in SUBJECTS.items() for topic in topics}


def embedder(texts):
    return [vector_of(text.lower().replace(":", ""), 384) for text in texts]


def texts(topics=SUBJECT, each=30, seed=0):
    """A text has its topic as its first word. Two random ones make it unlike the others."""
    rng = random.Random(seed)

    def text(topic):
        own = ("".join(rng.choices("bcdfghklmnprstvz", k=7)) for _ in range(2))
        return (
            f"{topic} {SUBJECT.get(topic, topic)} {topic} {SUBJECT.get(topic, topic)} "
            f"{' '.join(own)}"
        )

    return [text(topic) for _ in range(each) for topic in topics]


def topic_of(summary):
    return summary.typical.text.split()[0]


def families(store):
    return {topic_of(each): each for each in store.summaries()}
