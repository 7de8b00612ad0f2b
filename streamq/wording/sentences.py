"""Sentences that each have several lengths, put together in a limited number of characters."""

from collections.abc import Sequence
from typing import NamedTuple


class Sentence(NamedTuple):
    """A subject, and what is said of it, in forms from the fullest to the briefest."""

    subject: str
    """Empty if the forms are whole sentences."""
    forms: Sequence[str]
    is_needed: bool = True
    """Whether room is kept for it."""


def composed(sentences: Sequence[Sentence], room: int, *, unsaid: str | None = None) -> str:
    """Each sentence in the fullest form that leaves room for the needed ones after it.

    The first sentence goes without its subject if that is `unsaid`.
    """
    texts, previous = list[str](), None
    for index, (subject, forms, is_needed) in enumerate(sentences):
        later = (each for each in sentences[index + 1 :] if each.is_needed)
        kept_free = sum(len(_worded(each.subject, each.forms[-1])) + 1 for each in later)
        is_unsaid = not texts and subject == unsaid
        name = None if is_unsaid else "It" if subject and subject == previous else subject
        *fuller, briefest = (_worded(name, form) for form in forms)
        # A last clause that has been said is not repeated.
        options = [text for text in fuller if text.rpartition(", ")[2] not in "".join(texts)]
        fitting = [text for text in options if len(text) <= room - kept_free]
        if fitting or len(briefest) <= room - (0 if is_needed else kept_free):
            texts.append(fitting[0] if fitting else briefest)
            room, previous = room - len(texts[-1]) - 1, subject
    return " ".join(texts)


def _worded(subject: str | None, form: str) -> str:
    if subject is None:
        return f"{form[0].upper()}{form[1:]}."
    return f"{subject} {form}." if subject else form
