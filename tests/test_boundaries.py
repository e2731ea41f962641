"""What import-linter cannot see: no package touches a private member of another."""

import ast
import itertools

from tests.support.shared import ROOT

PACKAGES = ("ssg_env", "solvers", "agents", "scripts")


def private_members(package):
    """The private names that a package defines, and those that it uses on objects other than `self`."""
    defined, used = set(), set()
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            match node:
                case ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.Name(id=name, ctx=ast.Store()):
                    defined.add(name)
                case ast.Attribute(value=ast.Name(id="self"), attr=name):
                    defined.update([name] if isinstance(node.ctx, ast.Store) else [])
                case ast.Attribute(attr=name) | ast.alias(name=name):
                    used.add(name)
    return defined, {name for name in used if name.startswith("_") and not name.endswith("__")}


def test_no_package_uses_a_private_member_of_another():
    members = {package: private_members(package) for package in PACKAGES}
    for user, owner in itertools.permutations(PACKAGES, 2):
        own, used = members[user]
        assert not (used - own) & members[owner][0], f"{user} reaches into {owner}"
