"""A method's signature and docstring, taken from its source without importing its module.

Importing a method brings in numba and SciPy, which is too slow for ``--help``. Here only the
statements that its ``def`` line refers to are run.
"""

import ast
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

_STUB = Path(__file__).parents[1] / "__init__.pyi"


def declared(name: str) -> Callable[..., Any]:
    """Return a public function, to be inspected and never called."""
    return _module(_STUB)[name]


def docstring(name: str) -> str:
    """Return the docstring of a public function as it is written, running nothing."""
    statement = _module(_STUB).definition(name)[1]
    assert isinstance(statement, ast.FunctionDef)
    return ast.get_docstring(statement) or ""


class _Module(dict[str, Any]):
    """The globals of a source file, each defined when it is first looked up."""

    def __init__(self, path: Path) -> None:
        self.path = path
        body = ast.parse(path.read_bytes()).body
        self.statements = {name: statement for statement in body for name in _bound(statement)}

    def definition(self, name: str) -> tuple["_Module", ast.stmt]:
        """Follow a name through the package's own imports to where it is defined."""
        statement = self.statements[name]
        if not (isinstance(statement, ast.ImportFrom) and statement.level):
            return self, statement
        place = self.path.parents[statement.level - 1].joinpath(*str(statement.module).split("."))
        source = place / "__init__.py" if place.is_dir() else place.with_suffix(".py")
        return _module(source).definition(name)

    def __missing__(self, name: str) -> Any:
        module, statement = self.definition(name)
        if module is not self:
            self[name] = module[name]
        elif isinstance(statement, ast.ClassDef):
            self[name] = type(name, (), {})
        else:
            exec(compile(ast.Module([statement], []), self.path, "exec"), self)
        return self[name]


@cache
def _module(path: Path) -> _Module:
    return _Module(path)


def _bound(statement: ast.stmt) -> list[str]:
    """Return the names that a statement at the top of a module defines."""
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return [statement.name]
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return [alias.asname or alias.name for alias in statement.names]
    names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
    return [node.id for node in names if isinstance(node.ctx, ast.Store)]
