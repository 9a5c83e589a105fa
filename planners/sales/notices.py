"""Warnings and errors that carry their kind, so that no code depends on their wording."""

import re
from collections.abc import Iterable
from typing import Self

DISCONTINUED = "may-be-discontinued"  # the reader found that a product's sales end early
WORKER_FAILED = "worker-failed"  # a product has no result because its worker process failed

_DETAILS = re.compile(r"""(?<!\w)('[^']*'|"[^"]*")|\d[\d,.]*""")


class Notice(str):
    """A message for the user, with a `kind` that is the same for every product that gets it."""

    kind: str

    def __new__(cls, kind: str, text: str) -> Self:
        notice = super().__new__(cls, text)
        notice.kind = kind
        return notice

    def __reduce__(self) -> tuple[type[Self], tuple[str, str]]:
        return type(self), (self.kind, str(self))


def kind_of(message: str) -> str:
    """A notice's kind. Plain strings share a kind if only their numbers and quoted text differ."""
    return message.kind if isinstance(message, Notice) else _DETAILS.sub("", message)


def plain(messages: Iterable[str]) -> list[str]:
    """The messages as built-in strings, which is how the public functions return them."""
    return [str(message) for message in messages]
