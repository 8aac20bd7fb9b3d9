"""From a file's bytes to text: the one place where encodings and line ends are dealt with."""

import codecs
import re
from collections.abc import Iterator

from ...schemas.errors import InputError
from . import limits
from .containers import Document
from .notes import NoTableError, Notes, setting

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = ["cp1251", "gb18030", "cp932", "cp949", "big5", "cp1253", "cp1255", "cp1256", "cp1250"]
# What Python's "surrogateescape" leaves of each byte that is not UTF-8, and that byte in Windows-1252.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


class Text:
    """A document as text, with every line ending in a line feed."""

    def __init__(self, document: Document, encoding: str | None, notes: Notes) -> None:
        self._document, self._notes = document, notes
        head = document.start(1 << 16)
        marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
        self._stated = encoding is not None and marked is None
        self._encoding = marked or encoding or _declared(head) or self._guess(head)
        self.start = head.decode(self._encoding, "replace").lstrip("\ufeff \t\r\n")
        """The first characters, to tell what kind of text it is."""
        if len(re.findall(r"[\x01-\x08\x0e-\x19]", self.start[:4096])) > 40:
            raise NoTableError("it is not text, Excel or Parquet. Export it as CSV.")

    def _guess(self, head: bytes) -> str:
        even, odd = head[:2000:2].count(0), head[1:2000:2].count(0)
        if abs(even - odd) > min(len(head), 2000) / 4:
            return "utf-16-be" if even > odd else "utf-16-le"
        if head.isascii():
            return "utf-8"
        text = head.decode("utf-8", "surrogateescape")[:-3]
        strays = len(re.findall("[\udc80-\udcff]", text))
        # In Western text a letter beyond ASCII mostly stands alone; in other scripts they come in runs.
        runs = re.findall(rb"[\x80-\xff][\x40-\xff]?[\x80-\xff][\x40-\xff]?[\x80-\xff]{2,}", head)
        if not strays or not runs or strays < len(re.findall("[\x80-\ud7ff]", text)) / 2:
            return "utf-8"
        from charset_normalizer import from_bytes

        lines = dict.fromkeys(re.findall(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", head[: head.rfind(b"\n")]))
        best = from_bytes(b"\n".join(lines), cp_isolation=_CODE_PAGES).best()
        if best is None:
            return "utf-8"
        self._note_code_page(best.encoding)
        return best.encoding

    def _note_code_page(self, name: str) -> None:
        self._notes.add(
            f"The text is not UTF-8, and is read as {name}. If names look wrong, give {setting('encoding', 'NAME')}."
        )

    def blocks(self, size: int = limits.MB) -> Iterator[str]:
        """The text in blocks of whole lines."""
        errors = "strict" if self._stated else "surrogateescape" if self._encoding == "utf-8" else "replace"
        decoder = codecs.getincrementaldecoder(self._encoding)(errors)
        position, rest = 0, ""
        while True:
            self._document.stream.seek(position)
            # A small first block makes looking at the head cheap.
            data = self._document.stream.read(size if position else 1 << 15)
            try:
                text = rest + decoder.decode(data, final=not data)
            except UnicodeError:
                raise InputError(f"it is not {self._encoding} text. Correct {setting('encoding')}.") from None
            if not position:
                text = text.lstrip("\ufeff")
            position += len(data)
            # A carriage return at the very end may be half of a pair.
            cut = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1 if data else len(text)
            block, rest = text[:cut], text[cut:]
            limits.check(len(rest), limits.LINE_BYTES, "bytes in one line")
            if block:
                block = self._mended(block)
                yield block if block.endswith("\n") else block + "\n"
            if not data:
                return

    def whole(self) -> str:
        """All of the text, for formats that are parsed whole."""
        limits.check(self._document.size, limits.WHOLE_BYTES, "bytes for JSON and XML")
        data = self._document.start(self._document.size)
        errors = "surrogateescape" if self._encoding == "utf-8" else "replace"
        return self._mended(data.decode(self._encoding, errors)).lstrip("\ufeff \t\n")

    def _mended(self, text: str) -> str:
        if not text.isascii() and re.search("[\ud800-\udfff]", text):
            self._note_code_page("cp1252")
            text = text.translate(_WESTERN).encode("utf-8", "replace").decode()
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        return text.replace("\0", "").replace("\x1a", "").replace("\ufeff", "")


def _declared(head: bytes) -> str | None:
    """The encoding that an XML declaration names, if text in it could be read this far."""
    match = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]{1,30})", head)
    try:
        if match and b"<?xml".decode(match[1].decode(), "replace") == "<?xml":
            return codecs.lookup(match[1].decode()).name
    except (LookupError, ValueError):
        pass
    return None
