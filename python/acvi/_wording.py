"""The library's messages, with functions for its commands and arguments for its `<placeholders>`."""

import os
import re
import shlex
from collections.abc import Callable

_ARGUMENTS = (
    "classifier|constraints|count|data|device|epochs|executor|jobs|labels|method|out|samples|settings|shape|start|steps"
    "|tolerance|updates"
)


def _unquoted(word: str) -> str:
    """The text that one word of this system's shell stands for."""
    if os.name == "nt":
        return word.removeprefix('"').removesuffix('"').replace('""', '"')
    return shlex.split(word)[0]


def _with_text(match: re.Match[str]) -> str:
    return f"`{match[1]}={_unquoted(match[2])!r}`"


_RULES: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"`acvi resume ([^`]+)`", lambda match: f"`acvi.resume({_unquoted(match[1])!r})`"),
    (r"`acvi classifier train[^`]*`(, given <shape> \S+| <shape>)?", "`acvi.train_classifier`"),
    (r"`acvi eval` <data>", "the `data` of `scores`"),
    (r"`acvi train` <dry_run>", "the command `acvi train --dry-run`"),
    (r"acvi train .* <out> NEW", "`acvi.train`, with this run as the setting `model.init`"),
    (r"`acvi (resume|train)`", r"`acvi.\1`"),
    (r"but (`data`|.*inputs.images\.npy) has none; add them, with a folder.*", "but none were given as `labels`"),
    (
        r"it holds `images` (\[[\d, ]*\]).* none is of images; convert them to",
        r"its shape \1 is not that of images with 8 pixels a side or more; give them as",
    ),
    (r"the same command", "the same call"),
    (r"<settings> (\w+) above", r"the setting `\1` above"),
    (r"`<settings> ", "the setting `"),
    (r"<method> eg,p-acvi", "<method> eg or <method> p-acvi"),
    (r"<steps> (\d+) <tolerance> (\d[\d.e-]*\d)", r"`steps=\1, tolerance=\2`"),
    (r"<(steps|jobs)> (\d+)", r"`\1=\2`"),
    (r"<(device|executor)> (cpu|local)\b", _with_text),
    (r"(?:(?<=try )|(?<=or ))<(method)> ([\w-]+)", _with_text),
    (r"(?<=or give )<(labels|shape)> ((?:'[^']*'|\"[^\"]*\"|\\'|[\w/-]|\.(?=\w))+)", _with_text),
    (rf"`?<({_ARGUMENTS})>`?", r"`\1`"),
]


def reword(message: str) -> str:
    for pattern, replacement in _RULES:
        message = re.sub(pattern, replacement, message)
    return message
