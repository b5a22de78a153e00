"""Reads hand-written YAML, in any common encoding, into plain values.

Values are built from the parser's events rather than by `yaml.safe_load`, which lets a repeated
key win silently, reads `010` as 8, `1:30` as 90 and `1e-3` as text, and has no bound on nesting
or on what aliases expand to.
"""

import json
import re
from pathlib import Path
from typing import Any

import yaml

from upscale.config.messages import quoted
from upscale.core.errors import ConfigError

MAX_BYTES = 1_000_000
MAX_VALUES = 20_000
MAX_DEPTH = 12

_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_DECIMAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?")
_PLAIN_TAGS = {f"tag:yaml.org,2002:{n}" for n in ("str", "int", "float", "bool", "map", "seq")}
_UNDECODED = "\N{REPLACEMENT CHARACTER}"
# Text copied from a web page, a chat or a PDF brings these along.
_MARKDOWN_FENCE = re.compile(r"^```\w*", re.MULTILINE)
_LOOKALIKES = str.maketrans({"\N{NO-BREAK SPACE}": " ", "\N{BYTE ORDER MARK}": None, "\x1a": None})


def read_mapping(path: Path) -> dict[str, Any]:
    """Read a YAML file that holds a mapping. Errors leave naming the file to the caller."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"cannot be read: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise ConfigError(f"is over {MAX_BYTES // 1000} kB, too large to hold settings")
    # JSON and YAML mark UTF-8, -16 and -32 alike. A legacy code page does no harm in a comment,
    # so undecodable bytes are refused only where they turn up in a value.
    value = parse(raw.decode(json.detect_encoding(raw), errors="replace"))
    if value is None:
        raise ConfigError("is empty; `upscale config photo` prints a config to start from")
    if not isinstance(value, dict):
        raise ConfigError(f"must hold `key: value` lines, not {quoted(value)}")
    return value


def parse(text: str) -> Any:
    """The one document in `text` as dicts, lists, strings, numbers, booleans and None."""
    text = _MARKDOWN_FENCE.sub("", text.translate(_LOOKALIKES))
    try:
        documents = _Builder(text).documents()
    except yaml.MarkedYAMLError as error:
        raise ConfigError(_syntax_problem(error, text)) from None
    except (yaml.YAMLError, UnicodeError):
        raise ConfigError("is not YAML text: it holds control characters") from None
    if len(documents) > 1:
        raise ConfigError("holds several documents separated by `---`; keep one")
    return documents[0] if documents else None


def canonical_key(key: object) -> str:
    """A key as the schema spells it: `Linear-Light` is `linear_light`."""
    return str(key).strip().lower().replace("-", "_")


def _syntax_problem(error: yaml.MarkedYAMLError, text: str) -> str:
    lines = text.splitlines() or [""]
    number = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    if re.match(r" *\t", lines[number]):
        return f"line {number + 1}: indent with spaces; YAML does not allow tabs"
    return f"line {number + 1} is not valid YAML ({error.problem}): {quoted(lines[number])}"


def _scalar(event: yaml.ScalarEvent) -> Any:
    if event.style:
        return event.value
    word = event.value.lower().replace("\N{MINUS SIGN}", "-")
    if _INTEGER.fullmatch(word):
        return int(word)
    if len(word) < 100 and _DECIMAL.fullmatch(word):
        return float(word)
    return _WORDS.get(word, event.value)


class _Builder:
    def __init__(self, text: str) -> None:
        self._events = yaml.parse(text, Loader=_PARSER)
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = 0

    def documents(self) -> list[Any]:
        starts = (event for event in self._events if isinstance(event, yaml.DocumentStartEvent))
        values = (self._value(next(self._events), 0) for _ in starts)
        return [value for value in values if value is not None]

    def _value(self, event: Any, depth: int) -> Any:
        before = self._count
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise _error(event, f"the alias *{event.anchor} has no finished anchor before it")
            value, size = self._anchors[event.anchor]
            self._check_limits(event, size, depth)
            return value
        self._check_limits(event, 1, depth)
        if event.tag is not None and event.tag not in _PLAIN_TAGS:
            raise _error(event, f"the tag {quoted(event.tag)} is not allowed; write a plain value")
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._members()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _members(self) -> Any:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, Any]:
        mapping = {}
        lines: dict[str, int] = {}
        for event in self._members():
            if not isinstance(event, yaml.ScalarEvent):
                raise _error(event, "a key must be a plain word")
            key = canonical_key(event.value)
            if key in lines:
                raise _error(
                    event, f"duplicate key {quoted(key)}, first given on line {lines[key]}"
                )
            lines[key] = _line(event)
            value = mapping[key] = self._value(next(self._events), depth)
            if key != "description" and isinstance(value, str) and _UNDECODED in value:
                raise _error(event, f"cannot decode {quoted(value)}; save the file as UTF-8")
        return mapping

    def _check_limits(self, event: yaml.Event, values: int, depth: int) -> None:
        self._count += values
        if self._count > MAX_VALUES:
            raise _error(event, f"too large: over {MAX_VALUES} values, with aliases expanded")
        if depth > MAX_DEPTH:
            raise _error(event, f"nested more than {MAX_DEPTH} levels deep")


def _line(event: Any) -> int:
    return event.start_mark.line + 1


def _error(event: yaml.Event, problem: str) -> ConfigError:
    return ConfigError(f"line {_line(event)}: {problem}")
