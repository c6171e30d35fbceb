"""Lists what a release offers to programs.

In a checkout of it: `PYTHONPATH=. python list_names.py > <commit>.txt`.
"""

import ast
import inspect
from enum import Enum
from importlib import import_module
from operator import attrgetter
from pathlib import Path


def arguments(function):
    """`name` is required, `name=` is optional, and those after `*` are passed by keyword."""
    given = function.args
    positional = [*given.posonlyargs, *given.args]
    required = len(positional) - len(given.defaults)
    listed = [each.arg + "=" * (place >= required) for place, each in enumerate(positional)]
    if given.kwonlyargs:
        keywords = zip(given.kwonlyargs, given.kw_defaults, strict=True)
        listed += ["*", *(each.arg + "=" * (default is not None) for each, default in keywords)]
    return ",".join(name for name in listed if name not in ("self", "cls"))


def has_default(field):
    """`field(repr=False)` gives none."""
    value = ast.unparse(field.value) if field.value else None
    return value is not None and (not value.startswith("field(") or "default" in value)


def inherited_arguments(kind):
    """Of a class without an `__init__` of its own: an error, a schema, a named tuple or a derived dataclass."""
    try:
        parameters = inspect.signature(kind).parameters.values()
    except ValueError:  # built in, as an exception's is
        return ""
    positional, keywords = (
        [each.name + "=" * (each.default is not each.empty) for each in parameters if each.kind is way]
        for way in (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    )
    return ",".join(positional + ["*"] * bool(keywords) + keywords)


def names(module, body, prefix=""):
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            marks = " ".join(ast.unparse(mark) for mark in node.decorator_list)
            if node.name == "__init__":
                yield f"{prefix[:-1]}({arguments(node)})"
            elif not node.name.startswith("_"):
                is_value = "property" in marks or "setter" in marks
                yield prefix + node.name + ("" if is_value else f"({arguments(node)})")
        elif isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
            fields = [each for each in node.body if isinstance(each, ast.AnnAssign)]
            if any("dataclass" in ast.unparse(mark) for mark in node.decorator_list) and not node.bases:
                fields = [each for each in fields if "init=False" not in ast.unparse(each)]
                listed = ",".join(each.target.id + "=" * has_default(each) for each in fields)
                by_keyword = "*," * ("kw_only" in ast.unparse(node.decorator_list[0]))
                yield f"{prefix}{node.name}({by_keyword}{listed})"
            else:
                kind = attrgetter(prefix + node.name)(import_module(module))
                has_own = any(getattr(each, "name", "") == "__init__" for each in node.body)
                is_bare = has_own or issubclass(kind, Enum)
                yield prefix + node.name + ("" if is_bare else f"({inherited_arguments(kind)})")
            members = [each for each in node.body if not isinstance(each, ast.AnnAssign)]
            yield from names(module, members, f"{prefix}{node.name}.")
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                found = [each.id for each in ast.walk(target) if isinstance(each, ast.Name)]
                yield from (prefix + name for name in found if not name.startswith("_"))


if __name__ == "__main__":
    for path in sorted(Path("app").rglob("*.py")):
        module = ".".join(path.with_suffix("").parts).removesuffix(".__init__")
        if "._" not in module:
            print(module, *names(module, ast.parse(path.read_text()).body))
