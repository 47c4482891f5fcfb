"""Holds the imports of src/ to the order of layers in docs/architecture.md, and refuses any circle of files.

A name that is imported through a `pub use` counts as imported from the file that defines it.
"""

import graphlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

Module = tuple[str, ...]

COMMENT_OR_STRING = re.compile(r"""//[^\n]*|r#".*?"#|r"[^"]*"|'(?:\\.|[^\\'])'|"(?:\\.|[^\\"])*\"""", re.DOTALL)
USE = re.compile(r"\b(pub(?:\([\w :]+\))? )?use ([^;<]+);")
PATH = re.compile(r"(?<![\w:.])(\w+(?:::\w+)+)")
UNIT_TESTS = "\n#[cfg(test)]\nmod tests"


def layers(page: str) -> dict[str, int]:
    """The height of each module, from the table whose rows start with a number."""
    rows = re.findall(r"^\| (\d+) \|([^|]+)\|", page, re.MULTILINE)
    return {name: int(height) for height, names in rows for name in re.findall(r"`(\w+)`", names)}


def leaves(tree: str) -> Iterator[tuple[Module, str]]:
    """Each path of a `use`, with the name that it gets."""
    prefixes: list[Module] = [()]
    for text, bracket in re.findall(r"([^{},]*)([{},]|$)", tree):
        text, _, alias = text.strip().partition(" as ")
        path = prefixes[-1] + tuple(part for part in text.split("::") if part not in ("", "self"))
        if bracket == "{":
            prefixes.append(path)
        elif text:
            yield path, alias or path[-1]
        if bracket == "}":
            prefixes.pop()


class Crate:
    def __init__(self, source: Path) -> None:
        self.code: dict[Module, str] = {}
        for file in source.rglob("*.rs"):
            module = file.relative_to(source).with_suffix("").parts
            module = module[:-1] if module[-1] in ("mod", "lib") else module
            self.code[module] = COMMENT_OR_STRING.sub("", file.read_text(encoding="utf-8").split(UNIT_TESTS)[0])
        self.names = {
            module: {name: path for _, tree in USE.findall(code) for path, name in leaves(tree)}
            for module, code in self.code.items()
        }

    def home(self, module: Module, path: Module) -> Module | None:
        """The file that defines what `path` names in `module`, unless that is in another crate."""
        start = module
        for position, name in enumerate(path):
            imported = self.names[module].get(name)
            if name == "crate":
                module = ()
            elif name == "super":
                module = module[:-1]
            elif (*module, name) in self.code:
                module = (*module, name)
            elif imported and imported[0] != name:
                return self.home(module, imported + path[position + 1 :])
            else:
                return None if module == start else module
        return module

    def uses(self, module: Module, passes_on: bool) -> list[Module]:
        """What a file takes from its own children is for the others, as is what it marks `pub`."""
        stated = [(pub, path) for pub, tree in USE.findall(self.code[module]) for path, _ in leaves(tree)]
        return [path for pub, path in stated if (bool(pub) or (*module, path[0]) in self.code) == passes_on]

    def imports(self, module: Module) -> set[Module]:
        paths = self.uses(module, passes_on=False)
        # A file may use what it passes on.
        body = USE.sub("", self.code[module])
        paths += [(name,) for name in self.names[module] if re.search(rf"(?<![\w:.])(?<!mod ){name}\b", body)]
        paths += [tuple(path.split("::")) for path in PATH.findall(body)]
        return {home for path in paths if (home := self.home(module, path)) and home != module}

    def passed_on(self, module: Module) -> set[Module]:
        return {home for path in self.uses(module, passes_on=True) if (home := self.home(module, path))}


def faults(root: Path) -> Iterator[str]:
    crate = Crate(root / "src")
    height = layers((root / "docs/architecture.md").read_text(encoding="utf-8"))
    modules = sorted(module for module in crate.code if module not in ((), ("main",)))
    unlisted = sorted({module[0] for module in modules} ^ height.keys())
    if unlisted:
        yield f"the table in docs/architecture.md and src/ differ in {', '.join(unlisted)}"
        return
    imports = {module: crate.imports(module) for module in modules}
    for module in modules:
        # A released name keeps its path, so any module may pass on what `compat` defines.
        passed_on = {other for other in crate.passed_on(module) if other[0] != "compat"}
        for other in sorted(imports[module] | passed_on):
            if other[0] != module[0] and height[other[0]] >= height[module[0]]:
                yield f"{'::'.join(module)} imports {'::'.join(other)}, which is not in a lower layer"
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as circle:
        yield "a circle of imports: " + " -> ".join("::".join(module) for module in reversed(circle.args[1]))


if __name__ == "__main__":
    found = list(faults(Path(sys.argv[1] if len(sys.argv) > 1 else ".")))
    sys.exit("\n".join(found) or None)
