"""Builds XML through a tree, so that text stays text whatever it holds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element, indent, tostring

from . import NOTICE


def element(tag: str, content: Any = None, /, **attributes: object) -> Element:
    """`content` is text, a number, a truth value, one element, a list of them, or a mapping from tags to content."""
    made = Element(tag, {name: str(value) for name, value in attributes.items()})
    if isinstance(content, Mapping):
        made.extend(element(*item) for item in content.items())
    elif isinstance(content, list | Element):
        made.extend(content if isinstance(content, list) else [content])
    elif content is not None:
        made.text = str(content).lower() if isinstance(content, bool) else str(content)
    return made


def document(root: Element) -> str:
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<!-- {NOTICE} -->\n{tostring(root, encoding="unicode")}\n'
