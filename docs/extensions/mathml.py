"""Write equations as MathML, which a browser draws itself, with no script and no network."""

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util.logging import getLogger
from sphinx.writers.html5 import HTML5Translator


def translate(latex: str, display: str) -> str:
    mathml = convert(latex, display=display)
    if "\\" in mathml:  # the converter passes on a command that it does not know
        getLogger(__name__).warning("This equation has an unknown command: %s", latex)
    return mathml


def write_inline(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(translate(node.astext(), "inline"))
    raise nodes.SkipNode


def write_block(writer: HTML5Translator, node: nodes.math_block) -> None:
    writer.body.append(f'<div class="math-block">{translate(node.astext(), "block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_inline, None), (write_block, None))
