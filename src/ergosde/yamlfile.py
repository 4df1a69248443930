"""YAML files as people save them, read into plain text, lists and mappings."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import yaml

from ergosde.errors import ErgosdeError, InvalidSetting, quote

MAX_BYTES = 1_000_000
MAX_NESTING = 10
MAX_VALUES = 50_000
Key = tuple[str | int, ...]


def _rejoin(node: yaml.Node) -> None:
    """YAML splits [max(x, 0)] and {f: max(x, 0)} at the comma. Undo that in an open bracket."""
    kept, last = [], None
    for item in node.value:
        first, value = item if isinstance(item, tuple) else (item, item)
        is_text = isinstance(first, yaml.ScalarNode) and isinstance(value, yaml.ScalarNode)
        is_piece = is_text and (first is value or value.value == "")
        is_open = last is not None and last.value.count("(") > last.value.count(")")
        if last is not None and is_open and is_text and (is_piece or last is not kept[-1][1]):
            last.value += f", {first.value}"
            if not is_piece:  # The rest of a key such as S(a, b), and its value.
                kept[-1], last = (last, value), value if value.style is None else None
        else:
            kept.append(item)
            last = (first if is_piece else value) if is_text and value.style is None else None
    node.value = kept


class YamlFile:
    """A file's ``data``, in which every scalar is text, or None if it is empty or null.

    YAML's own typing would read a variable named ``no`` as False, 010 as 8 and 1e-3 as text, and
    would let a repeated key win in silence.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines: dict[Key, int] = {}
        self.empty: list[Key] = []
        """The keys that have nothing after them, not even null."""
        text = self._text()
        try:
            self._check_nesting(text)
            root = yaml.compose(text, Loader=yaml.BaseLoader)
        except yaml.MarkedYAMLError as error:
            mark = error.problem_mark or error.context_mark
            if mark and text[mark.index : mark.index + 1] == "\t":
                self._fail(mark.line, "there is a tab, which YAML does not allow. Use spaces.")
            problem = ", ".join(filter(None, [error.context, error.problem]))
            hint = "Check the brackets, and indent with spaces. Put a formula with [ ] in quotes."
            self._fail(mark.line if mark else 0, f"not valid YAML: {problem}. {hint}")
        except yaml.reader.ReaderError as error:
            line = text.count("\n", 0, error.position)
            self._fail(line, "a control character. Save the file as plain text.")
        if root is None:
            raise ErgosdeError(f"{path} is empty.")
        self.data = self._convert(root, ())

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Add this file's name and line to an InvalidSetting."""
        try:
            yield
        except InvalidSetting as error:
            key = error.key
            while key and key not in self._lines:
                key = key[:-1]
            self._fail(self._lines[key] if key else None, str(error))

    def _fail(self, line: int | None, reason: str) -> NoReturn:
        where = "" if line is None else f", line {line + 1}"
        raise ErgosdeError(f"{self.path}{where}: {reason}") from None

    def _text(self) -> str:
        try:
            with self.path.open("rb") as file:
                raw = file.read(MAX_BYTES + 1)
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise ErgosdeError(f"Cannot read {self.path}: {reason}. Check the path.") from None
        if len(raw) > MAX_BYTES:
            self._fail(None, f"the file is over the limit of {MAX_BYTES:,} bytes.")
        encodings = ["utf-8-sig", "cp1252"]
        if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            encodings = ["utf-32"]
        elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encodings = ["utf-16"]
        elif b"\0" in raw[:2]:
            encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
        for encoding in encodings:
            try:
                text = raw.decode(encoding).replace("\xa0", " ").removesuffix("\x1a")
            except UnicodeDecodeError:
                continue
            for i, line in enumerate(text.splitlines() if encoding == "cp1252" else []):
                # The code page is a guess, which is harmless only outside names.
                if any(c.isalpha() and not c.isascii() for c in line.partition("#")[0]):
                    self._fail(i, "a letter in an unknown encoding. Save the file as UTF-8.")
            return text
        self._fail(None, "the text encoding is unknown. Save the file as UTF-8.")

    def _check_nesting(self, text: str) -> None:
        """PyYAML composes by recursion, so the depth is checked on its flat events first."""
        depth = 0
        for event in yaml.parse(text, Loader=yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            line = event.start_mark.line if event.start_mark else None
            if depth > MAX_NESTING:
                self._fail(line, f"nested more than {MAX_NESTING} levels deep.")
            if getattr(event, "tag", None) not in (None, "tag:yaml.org,2002:str"):
                self._fail(line, "YAML tags (!name) are not supported.")

    def _convert(self, node: yaml.Node, key: Key) -> Any:
        line = self._lines.setdefault(key, node.start_mark.line)
        if len(self._lines) > MAX_VALUES or len(key) > MAX_NESTING:  # Aliases can reach either.
            self._fail(line, f"more than {MAX_VALUES:,} values, or {MAX_NESTING} levels.")
        if isinstance(node, yaml.ScalarNode):
            self.empty += [key] * (node.style is None and node.value == "")
            return None if node.style is None and node.value in ("", "~", "null") else node.value
        if getattr(node, "flow_style", False):
            _rejoin(node)
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(item, (*key, i)) for i, item in enumerate(node.value)]
        mapping: dict[str, Any] = {}
        for name, value in node.value:
            line = name.start_mark.line
            if not isinstance(name, yaml.ScalarNode):
                self._fail(line, "a key must be a plain word.")
            if name.value in mapping:
                first = self._lines[(*key, name.value)] + 1
                self._fail(line, f"duplicate key {quote(name.value)}, first on line {first}.")
            self._lines[(*key, name.value)] = line
            mapping[name.value] = self._convert(value, (*key, name.value))
        return mapping
