"""Users' text, made safe for a terminal."""


def printable(text: str) -> str:
    """Users' text with control characters spelt out, so that a terminal doesn't obey them."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
