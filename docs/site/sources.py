"""Give a page in the site to each source file or folder that the manual links to."""

from __future__ import annotations

from collections.abc import Iterator
from html import escape
from pathlib import Path
from typing import Any

from docutils import nodes
from pygments.lexers import find_lexer_class_for_filename
from sphinx import addnodes
from sphinx.application import Sphinx

_linked: set[Path] = set()


def _is_text(path: Path) -> bool:
    return path.is_file() and b"\0" not in path.read_bytes()


def _is_shown(path: Path) -> bool:
    """Whether a folder's page lists it. What is hidden, built or secret stays out."""
    if path.name in ("__pycache__", "build", "secrets") or path.suffix == ".egg-info":
        return False
    return not path.name.startswith(".") and (path.is_dir() or _is_text(path))


def _page(app: Sphinx, path: Path) -> str:
    return f"source/{path.relative_to(app.srcdir).as_posix()}"


def _target(app: Sphinx, link: nodes.Element) -> Path | None:
    """The source file or folder that a Markdown link names. Sphinx checks every other link."""
    if link.get("reftype") != "myst":
        return None
    if link.get("refdomain") == "doc":
        is_page = link["reftarget"] in app.env.found_docs
        path = None if is_page else app.srcdir / f"{link['reftarget']}.md"
    else:
        path = Path(app.env.relfn2path(link["reftarget"], app.env.docname)[1]).resolve()
    if path is None or not path.is_relative_to(app.srcdir):
        return None
    return path if path.is_dir() or _is_text(path) else None


def _redirect_links(app: Sphinx, tree: nodes.document) -> None:
    kinds = addnodes.pending_xref | addnodes.download_reference
    for link in list(tree.findall(lambda node: isinstance(node, kinds))):
        if path := _target(app, link):
            _linked.add(path)
            address = app.builder.get_relative_uri(app.env.docname, _page(app, path))
            link.replace_self(nodes.reference("", "", *link.children, refuri=address))


def _source_pages(app: Sphinx) -> Iterator[tuple[str, dict[str, Any], str]]:
    waiting = sorted(_linked)
    while waiting:
        path = waiting.pop()
        page, title = _page(app, path), escape(path.relative_to(app.srcdir).as_posix())
        if path.is_dir():
            entries = sorted(filter(_is_shown, path.iterdir()))
            waiting += entries
            links = {e.name: app.builder.get_relative_uri(page, _page(app, e)) for e in entries}
            items = (f'<li><a href="{to}">{escape(name)}</a></li>' for name, to in links.items())
            body = f"<ul>{''.join(items)}</ul>"
        else:
            lexer = find_lexer_class_for_filename(path.name)
            text = path.read_text(encoding="utf-8", errors="replace")
            body = app.builder.highlighter.highlight_block(
                text, lexer.aliases[0] if lexer else "text", force=True
            )
        yield page, {"title": title, "body": f"<h1>{title}</h1>{body}"}, "page.html"


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", _redirect_links, priority=400)  # Before they become downloads.
    app.connect("html-collect-pages", _source_pages)
