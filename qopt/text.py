"""Text from files, made safe to show."""


def plain(text: str) -> str:
    """Text without control characters, fit for a terminal."""
    return "".join(c if c.isprintable() else "?" for c in text)
