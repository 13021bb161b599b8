"""Generate the reference from the source, and link the manual's names and commands to it."""

import re
import shutil
from pathlib import Path

from command_pages import describe_commands
from docutils import nodes
from python_pages import describe_names
from sphinx.application import Sphinx
from sphinx.util.nodes import make_refnode

FOLDER = "reference/generated"


def write_pages(app: Sphinx) -> None:
    """Write a page for each command and each public name."""
    folder = Path(app.srcdir, FOLDER)
    shutil.rmtree(folder, ignore_errors=True)
    for name, text in (describe_commands() | describe_names()).items():
        path = folder / f"{name}.myst"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")


def link_names(app: Sphinx, tree: nodes.document, page: str) -> None:
    """Turn code such as `eit.image` or `eit image` into a link to its page of the reference."""
    objects = app.env.domains.python_domain.objects
    for code in list(tree.findall(nodes.literal)):
        found = re.match(r"eit([. ])([\w.]+)", code.astext())
        if not found or isinstance(code.parent, nodes.reference | nodes.title):
            continue
        if found[1] == " ":
            target, anchor = f"{FOLDER}/commands/{found[2]}", None
        else:
            entry = objects.get(f"eit_fenicsx.{found[2]}")
            target, anchor = (entry.docname, entry.node_id) if entry else ("", None)
        if target in app.env.all_docs and target != page:
            code.replace_self(make_refnode(app.builder, page, target, anchor, code.deepcopy()))


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("doctree-resolved", link_names)
