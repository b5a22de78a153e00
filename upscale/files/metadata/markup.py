"""An XML editor that patches text in place, so that everything else stays byte for byte.

Attributes and elements are both nodes, since XMP may write any property as either.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from xml.parsers import expat

_START_TAG = re.compile(rb"""<(?:[^>"']++|"[^"]*+"|'[^']*+')*+>""")
_ATTRIBUTE = re.compile(rb"""\s++([^\s=]++)\s*+=\s*+("[^"]*+"|'[^']*+')""")
# Expat parses a sanitised copy of the same length, in which no wrong encoding, control
# character or entity can stop the parser.
_SANITISING_TABLE = bytes(
    ord(" ") if byte < 32 else ord("_") if byte == ord("&") or byte > 126 else byte
    for byte in range(256)
)


@dataclass(eq=False)
class Node:
    """An XML element or attribute, located by slices of its document's bytes."""

    document: "Document"
    name: str
    whole: slice
    content: slice
    inner: slice
    """The slice of the document's `nodes` that holds this node's descendants."""
    is_removed: bool = False

    @property
    def text(self) -> bytes:
        return self.document.data[self.content].strip()

    @property
    def number(self) -> float | None:
        """The text as a decimal or a fraction, if it is one."""
        return number_in(self.text)

    @property
    def children(self) -> list["Node"]:
        """The nodes directly within this one."""
        found: list[Node] = []
        end = 0
        for node in self.document.nodes[self.inner]:
            if node.whole.start >= end:
                found.append(node)
                end = node.whole.stop
        return found

    def all(self, pattern: str) -> list["Node"]:
        """The nodes within this one, at any depth, whose whole names match `pattern`."""
        matches = re.compile(pattern).fullmatch
        nodes = self.document.nodes[self.inner]
        return [node for node in nodes if not node.is_removed and matches(node.name)]

    def first(self, pattern: str) -> "Node | None":
        return next(iter(self.all(pattern)), None)

    def text_of(self, pattern: str) -> bytes:
        return node.text if (node := self.first(pattern)) else b""

    def set(self, value: bytes | float) -> None:
        """Replace the node's text, unless it is empty."""
        if self.text:
            text = value if isinstance(value, bytes) else decimal(value)
            self.document.edits[self.content.start, self.content.stop] = text

    def set_all(self, pattern: str, value: bytes | float) -> None:
        for node in self.all(pattern):
            node.set(value)

    def append(self, markup: bytes) -> None:
        """Append markup to the content of an element that has an end tag."""
        self.document.edits[self.content.stop, self.content.stop] = markup

    def remove(self) -> None:
        self.document.edits[self.whole.start, self.whole.stop] = b""
        for node in self, *self.document.nodes[self.inner]:
            node.is_removed = True

    def remove_all(self, pattern: str) -> bool:
        """Remove the descendants whose names match `pattern`, and return whether there were any."""
        found = self.all(pattern)
        for node in found:
            node.remove()
        return bool(found)


class Document:
    """Parsed XML and its pending edits, which `bytes` applies. Malformed tags raise `ValueError`.

    A node is named with the prefix that `prefixes` gives for its namespace, or else as written.
    """

    def __init__(self, data: bytes, prefixes: Mapping[bytes, str] | None = None) -> None:
        self.data, self._prefixes = data, prefixes or {}
        self.nodes: list[Node] = []
        self.edits: dict[tuple[int, int], bytes] = {}
        self.top = Node(self, "", slice(0, len(data)), slice(0, len(data)), slice(None))
        """A nameless root that holds every node."""
        self._open: list[tuple[Node, dict[str, str]]] = []
        self._sanitised, start = data.translate(_SANITISING_TABLE), max(data.find(b"<"), 0)
        parser = expat.ParserCreate("utf-8")
        parser.StartElementHandler = lambda name, _: self._begin(
            name, start + parser.CurrentByteIndex
        )
        parser.EndElementHandler = lambda _: self._end(start + parser.CurrentByteIndex)
        try:
            parser.Parse(self._sanitised[start:], True)
        except expat.ExpatError as error:
            if self._open or not self.nodes:  # What follows the last tag does no harm.
                raise ValueError(error) from error

    def __bytes__(self) -> bytes:
        pieces, position = [], 0
        for start, stop in sorted(self.edits, key=lambda span: (span[0], -span[1])):
            if start >= position:
                pieces += [self.data[position:start], self.edits[start, stop]]
                position = stop
        return b"".join([*pieces, self.data[position:]])

    def _begin(self, name: str, start: int) -> None:
        tag = _START_TAG.match(self._sanitised, start)
        assert tag
        attributes = list(_ATTRIBUTE.finditer(self._sanitised, start, tag.end()))
        scope = self._open[-1][1] if self._open else {}
        for attribute in attributes:
            kind, _, prefix = attribute[1].decode().partition(":")
            if kind == "xmlns":
                namespace = attribute[2][1:-1].rstrip(b"/#")
                scope = scope | {prefix: self._prefixes.get(namespace, prefix)}
        content = slice(tag.end(), tag.end())
        inner = slice(len(self.nodes) + 1, None)
        element = Node(self, _qualified_name(name, scope), slice(*tag.span()), content, inner)
        self.nodes.append(element)
        self._open.append((element, scope))
        for attribute in attributes:
            value = slice(attribute.start(2) + 1, attribute.end(2) - 1)
            name = _qualified_name(attribute[1].decode(), scope)
            self.nodes.append(Node(self, name, slice(*attribute.span()), value, slice(0)))

    def _end(self, position: int) -> None:
        element, _ = self._open.pop()
        element.inner = slice(element.inner.start, len(self.nodes))
        if not self._sanitised.endswith(b"/>", 0, element.whole.stop):
            element.content = slice(element.content.start, position)
            element.whole = slice(element.whole.start, self._sanitised.index(b">", position) + 1)


def number_in(text: bytes) -> float | None:
    numerator, _, denominator = text.partition(b"/")
    try:
        number = float(numerator) / float(denominator or 1)
    except (ValueError, ZeroDivisionError):
        return None
    return number if abs(number) < 1e15 else None


def decimal(number: float) -> bytes:
    """Format a number with up to 12 decimals, which hides rounding errors, and no exponent."""
    return (b"%.12f" % number).rstrip(b"0").rstrip(b".")


def _qualified_name(written: str, scope: Mapping[str, str]) -> str:
    prefix, _, local = written.rpartition(":")
    if prefix == "xmlns":
        return f"xmlns:{scope.get(local, local)}"
    return f"{scope.get(prefix, prefix)}:{local}" if prefix else local
