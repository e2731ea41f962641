"""Sphinx's settings for `make docs`. The reference comes from the installed package, and from the command's help."""

import dataclasses
import re
import sys
from importlib.metadata import version as installed_version
from types import SimpleNamespace
from typing import Any

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

import ssg_env
from ssg_env import agents
from ssg_scripts.main import application

project = "ssg-env"
release = installed_version(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click", "sphinx_copybutton"]
myst_heading_anchors = 3
smartquotes = False  # They would turn --props into a dash and a word.
default_role = "py:obj"  # `name` in a docstring is code, and a link where the name is public.
add_module_names = False
autodoc_typehints = "none"  # The annotations name internal modules and aliases.
# Inherited members are listed, except those of these classes.
autodoc_default_options = {"inherited-members": "AECEnv, BaseCallback, BaseException, Env, VecEnv, VectorEnv"}
napoleon_attr_annotations = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".linenos, .gp, .go"

html_theme = "furo"
html_title = project
html_show_copyright = False
html_copy_source = False

# sphinx-click wants a module that holds the command, and autodoc finds only the names that a module already holds.
sys.modules["ssg_command"] = SimpleNamespace(ssg=application())
for package in (ssg_env, agents):
    vars(package).update({name: getattr(package, name) for name in package.__all__})


def convert_headings(app: Sphinx, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    """The environments' docstrings have Markdown headings, as Gymnasium's do."""
    lines[:] = re.sub(r"^## (.*)", r".. rubric:: \1\n", "\n".join(lines), flags=re.MULTILINE).split("\n")


def hide_constructor(app: Sphinx, what: str, name: str, value: Any, *rest: Any) -> tuple[str, None] | None:
    """Only the library makes games and results, so their constructors are not public."""
    is_result = what == "class" and dataclasses.is_dataclass(value)
    return ("", None) if is_result or value in (ssg_env.Game, ssg_env.Shield, ssg_env.Strategy) else None


def setup(app: Sphinx) -> None:
    app.add_lexer("prism", TextLexer)
    app.connect("autodoc-process-docstring", convert_headings)
    app.connect("autodoc-process-signature", hide_constructor)
