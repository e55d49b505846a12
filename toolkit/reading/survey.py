"""One pass over a large file's bytes, to find what pandas will read as the careful reader does."""

from functools import cache
from typing import NamedTuple

import numpy as np

from npmle.framework.arrays import Flags, Indices
from npmle.framework.jit import kernel

MISSING_WORDS = ("", "NA", "NaN", "nan", "N/A", "n/a", "NULL", ".")
_INFINITE_WORDS = ("Inf", "inf", "-Inf", "-inf")
_LONGEST_CELL, _LONGEST_NUMBER = 100_000, 100
_QUOTE, _NEWLINE, _RETURN, _SPACE = b'"\n\r '
# What a cell has turned out to be. A column is the largest of its cells.
_SHORT, _LONG, _TEXT = range(3)


class Survey(NamedTuple):
    filled: Flags
    """For each line, whether it is a row."""
    numeric: Flags
    """For each column, whether every cell is a plain number, infinite or missing."""
    long_numbers: bool
    """Whether some number has more digits than a quick parser rounds correctly."""


def survey(body: np.ndarray, lines: int, separator: int, mark: str, width: int) -> Survey | None:
    """None unless every line is blank or has `width` cells, each quoted properly or not at all."""
    filled, kinds = np.zeros(lines, bool), np.zeros(width, np.uint8)
    if not _walk(body, separator, *_automaton(mark), filled, kinds):
        return None
    return Survey(filled, kinds < _TEXT, bool(np.any(kinds == _LONG)))


@cache
def _automaton(mark: str) -> tuple[Indices, Indices]:
    """The next state for each state and byte, and what a cell is that ends in each state.

    An exponent above 99 is left to the careful reader, since it may overflow.
    """
    digits = "0123456789"
    moves: dict[str, dict[str, str]] = {
        "text": {},
        "": {"+-": "sign", digits: "whole", mark: "bare mark"},
        "sign": {digits: "whole", mark: "signed mark"},
        "whole": {digits: "whole", mark: "fraction", "eE": "exponent"},
        "bare mark": {digits: "fraction"},
        "signed mark": {digits: "fraction"},
        "fraction": {digits: "fraction", "eE": "exponent"},
        "exponent": {"+": "up", "-": "down", digits: "tenfold"},
        "up": {digits: "tenfold"},
        "down": {digits: "small"},
        "small": {digits: "small"},
        "tenfold": {digits: "hundredfold"},
        "hundredfold": {},
    }
    ends = dict.fromkeys(("whole", "fraction"), _SHORT)
    ends |= dict.fromkeys(("small", "tenfold", "hundredfold"), _LONG)
    for word in MISSING_WORDS + _INFINITE_WORDS:
        state = ""
        for size, letter in enumerate(word, 1):
            known = [to for letters, to in moves[state].items() if letter in letters]
            state = known[0] if known else moves[state].setdefault(letter, f"word {word[:size]}")
            moves.setdefault(state, {})
        ends[state] = _SHORT
    number = {state: i for i, state in enumerate(moves)}
    table = np.zeros((len(moves), 256), np.uint8)
    for state, onward in moves.items():
        for letters, to in onward.items():
            table[number[state], list(letters.encode())] = number[to]
    return table, np.array([ends.get(state, _TEXT) for state in moves], np.uint8)


@kernel
def _walk(
    body: np.ndarray, separator: int, moves: Indices, ends: Indices, filled: Flags, kinds: Indices
) -> bool:
    size, at, line, column, visible, line_start = len(body), 0, 0, 0, False, 0
    for _ in range(size + 1):
        while at < size and body[at] == _SPACE:
            at += 1
        quoted = at < size and body[at] == _QUOTE
        at += quoted
        start, state, stop = at, np.uint8(1), _QUOTE if quoted else separator
        while at < size:
            byte = body[at]
            if (byte == stop) | (byte == _NEWLINE) | (byte == _RETURN):
                if not (byte == _QUOTE and at + 1 < size and body[at + 1] == _QUOTE):
                    break
                at += 1
            state = moves[state, byte]
            visible |= (byte > _SPACE) & (byte < 127)
            at += 1
        length = at - start
        if quoted:
            if at == size or body[at] != _QUOTE:
                return False
            at += 1
        if column == len(kinds) or length > _LONGEST_CELL:
            return False
        kind = _TEXT if length > _LONGEST_NUMBER else _LONG if length > 15 else _SHORT
        kinds[column] = max(kinds[column], ends[state], kind)
        column += 1
        if at < size and body[at] == separator:
            at += 1
            continue
        if visible and column < len(kinds):
            return False
        for k in range(line_start, line_start if visible else at):
            if body[k] != separator:  # spaces or letters that only the careful reader can judge
                return False
        at += at < size and body[at] == _RETURN
        if at < size and body[at] != _NEWLINE:
            return False
        filled[line] = visible
        at, line, column, visible, line_start = at + 1, line + 1, 0, False, at + 1
        if at >= size:
            break
    return True
