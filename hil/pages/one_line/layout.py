"""Where each node of a tree goes. What is too large for a page goes on in further parts."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import pygraphviz

from hil.pages.one_line.tree import Feeder, Node

MAX_ROWS = 14
POINTS = 72  # in an inch, which is the distance between two columns for Graphviz
STRAIGHT = 1000  # the weight of an edge that must be upright


class Part(NamedTuple):
    """`places` has each node's column and row."""

    places: dict[Node, tuple[float, int]]

    @property
    def columns(self) -> float:
        return 1 + max(column for column, _ in self.places.values())

    @property
    def rows(self) -> int:
        return 1 + max(row for _, row in self.places.values())


def parts_of(roots: list[Node], fits: Callable[[Part], bool]) -> list[Part]:
    """The parts count from 1."""
    parts, waiting = [], list(roots)
    for number, root in enumerate(waiting, 1):
        order = _within_a_page(root)
        kept = set(order[: _count_that_fits(order, fits)])
        shown, rests = _cut(root, kept)
        for stub, bus, below in rests:
            waiting.append(Node(Feeder("none"), bus, below=below, part=number))
            stub.part = len(waiting)
        parts.append(_placed(shown))
    return parts


def _rows(root: Node) -> dict[Node, int]:
    rows = {root: 0}
    for node in root.walk():
        rows |= dict.fromkeys(node.below, rows[node] + 1)
    return rows


def _within_a_page(root: Node) -> list[Node]:
    """Return the nodes that are not too deep, the small branches of each bus first."""
    rows = _rows(root)
    return [x for x in root.walk() if rows[x] + bool(x.below) < MAX_ROWS]


def _count_that_fits(order: list[Node], fits: Callable[[Part], bool]) -> int:
    low, high = min(2, len(order)), len(order)
    middle = high
    while low < high:
        if fits(_placed(_cut(order[0], set(order[:middle]))[0])):
            low = middle
        else:
            high = middle - 1
        middle = (low + high + 1) // 2
    if low == len(order):
        return low
    # A cut near the root leaves fewer scraps.
    rows = _rows(order[0])
    return min(range(low, max(low // 2, 1), -1), key=lambda n: rows[order[n]])


def _cut(root: Node, kept: set[Node]) -> tuple[Node, list[tuple[Node, str, list[Node]]]]:
    """Return a copy of what is kept; and each stub in it, with its bus and what it stands for."""
    copies, rests = {x: replace(x) for x in root.walk() if x in kept}, []
    for node, copy in copies.items():
        copy.below = [copies[x] for x in node.below if x in kept]
        if rest := [x for x in node.below if x not in kept]:
            stub = Node(Feeder("rest"))
            copy.below.insert(
                0 if rest[0] is node.below[0] and len(copy.below) < 2 else len(copy.below), stub
            )
            rests.append((stub, node.bus, rest))
    return copies[root], rests


def _placed(root: Node) -> Part:
    """For Graphviz, a bus is a row of points: one above each node that hangs from it."""
    graph = pygraphviz.AGraph(directed=True, ordering="out", nodesep=0.5, splines="none")
    graph.node_attr.update(shape="point", width=0.5, label="")
    numbers = {node: n for n, node in enumerate(root.walk())}
    graph.add_node("top")
    above = {root: "top"}
    for node, n in numbers.items():
        points = [f"p{n}_{k}" for k in range(len(node.below) or 1)]
        for k, point in enumerate(points):
            graph.add_edge(above[node], point, weight=1 if k else STRAIGHT)
        above |= zip(node.below, points, strict=False)
    graph.layout("dot")
    across = {
        x: float(graph.get_node(f"p{n}_0").attr["pos"].split(",")[0]) for x, n in numbers.items()
    }
    graph.close()
    left, rows = min(across.values()), _rows(root)
    return Part({x: (round((across[x] - left) / POINTS, 1), rows[x]) for x in numbers})
