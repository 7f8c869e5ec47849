"""A Sphinx extension that keeps the equations typeset without a network.

MathJax comes from the web. So each equation is followed by a template of its MathML, which browsers
draw themselves, and which takes the equation's place if MathJax fails to load.
"""

import re
from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

_SWAP = (
    "for (const each of document.querySelectorAll('template.mathml'))"
    " each.previousElementSibling.replaceChildren(each.content)"
)
# What docutils misreads or can't read, and the nearest thing that it can.
_PLAINER = {
    r"\\dots\b": r"\\ldots",
    r"\\([bB]ig|middle)\b": "",
    r"\\lvert\b": r"\\left|",
    r"\\rvert\b": r"\\right|",
    r"(?<=\d),(?=\d)": ", ",
}


def _add_templates(app: Any, tree: nodes.document, page: str) -> None:
    for node in [*tree.findall(nodes.math), *tree.findall(nodes.math_block)]:
        tex = node.astext()
        for pattern, plainer in _PLAINER.items():
            tex = re.sub(pattern, plainer, tex)
        mathml = tex2mathml(tex, as_block=isinstance(node, nodes.math_block))
        template = nodes.raw("", f'<template class="mathml">{mathml}</template>', format="html")
        node.parent.insert(node.parent.index(node) + 1, template)


def _watch_mathjax(app: Any, config: Any) -> None:
    config.mathjax_options = {"onerror": _SWAP}


def setup(app: Any) -> None:
    app.connect("config-inited", _watch_mathjax)
    app.connect("doctree-resolved", _add_templates)
