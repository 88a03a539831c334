"""Harmless things for a file to name. Each leaves a mark in the working folder if it is built or called."""

import re
from os import mkdir  # noqa: F401  As many a module has imported something that is no tokenizer.
from pathlib import Path

from sympy import sympify  # noqa: F401
from torch import nn

MARK = "marked"
find_words = re.compile("[a-z]+").findall


def mark(*arguments, **options):
    Path(MARK).touch()
    return []


class Thing:
    def __init__(self, size: int = 1):
        mark()


class Network(nn.Module):
    def __init__(self, size: int = 1):
        super().__init__()
        mark()


class Restoring(nn.Linear):
    def __setstate__(self, state):
        mark()


class Call:
    """Is pickled as a call of something."""

    def __init__(self, target, *arguments):
        self.target, self.arguments = target, arguments

    def __reduce__(self):
        return self.target, self.arguments
