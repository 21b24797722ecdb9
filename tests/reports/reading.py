"""Read pages as a person would, by their visible text."""

import re
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote

DOCS = Path(__file__).resolve().parents[2] / "docs"
_VOID = ("meta", "link", "br", "img")


class Node:
    def __init__(self, tag, attributes):
        self.tag, self.attributes, self.children = tag, dict(attributes), []

    def all(self, *tags):
        nodes = (child for child in self.children if isinstance(child, Node))
        return [found for n in nodes for found in [n] * (not tags or n.tag in tags) + n.all(*tags)]

    def __getitem__(self, name):
        (found,) = [node for node in self.all() if node.attributes.get("id") == name]
        return found

    def __contains__(self, name):
        return any(node.attributes.get("id") == name for node in self.all())

    @property
    def text(self):
        parts = (c if isinstance(c, str) else "" if c.tag == "style" else c.text for c in self.children)
        return " ".join(" ".join(parts).split())

    @property
    def rows(self):
        return [
            [cell.text for cell in row.all("th", "td")]
            for body in self.all("tbody")
            for row in body.all("tr")
        ]


class _Parser(HTMLParser):
    def __init__(self):
        super().__init__()
        self.open = [Node("root", [])]

    def handle_starttag(self, tag, attrs):
        self.open[-1].children.append(node := Node(tag, attrs))
        if tag not in _VOID:
            self.open.append(node)

    def handle_endtag(self, tag):
        assert self.open.pop().tag == tag

    def handle_data(self, data):
        self.open[-1].children.append(data)


def page(source):
    parser = _Parser()
    parser.feed(source if isinstance(source, str) else source.read_text(encoding="utf-8"))
    return parser.open[0]


def dead_links(folder):
    pages = list(folder.rglob("*.html"))
    links = [(path, link) for path in pages for link in re.findall(r'<a href="([^"]*)"', path.read_text())]
    assert links
    return [(path, link) for path, link in links if not (path.parent / unquote(link)).is_file()]


def blocks(name, language):
    """Return the code blocks of a page of the docs."""
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / name).read_text(encoding="utf-8"), re.DOTALL)
