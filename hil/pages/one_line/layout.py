"""Where each node of a tree goes. What is too large for a page goes on in further parts."""

from collections.abc import Callable

from hil.pages.one_line.tree import Feeder, Node

MAX_ROWS = 14
POINTS = 72  # in an inch, which is the distance between two columns for Graphviz
STRAIGHT = 1000  # the weight of an edge that must be upright

Room = Callable[[Node], float]  # how many columns of a tree a page has room for


def parts_of(roots: list[Node], room: Room) -> list[Node]:
    """Cut the trees up, from their ends towards the grid. Return the root of each part."""
    for root in roots:
        order = root.walk()
        above = {x: node.bus for node in order for x in node.below}
        for node in reversed(order):
            # Under the bus that it hangs from, so that it can begin a part in its turn.
            _make_fit(node, _under(above[node], [node]) if node in above else node, room)
    parts, waiting = [], roots[::-1]
    while waiting:
        parts.append(waiting.pop())
        waiting += [x.rest for x in parts[-1].walk() if x.rest]
    return parts


def _under(bus: str, nodes: list[Node]) -> Node:
    return Node(Feeder("none"), bus, below=nodes)


def _make_fit(node: Node, tree: Node, room: Room) -> None:
    """Move the largest of what hangs from the `node` to further parts, until the `tree` fits."""
    stub = None
    while node.below and not _fits(tree, room):
        largest = max((x for x in node.below if x is not stub), key=lambda x: len(x.walk()))
        node.below.remove(largest)
        if stub and stub.rest and _fits(_under(node.bus, [*stub.rest.below, largest]), room):
            stub.rest.below.append(largest)
        else:
            stub = Node(Feeder("rest"), rest=_under(node.bus, [largest]))
            node.below.append(stub)


def _fits(root: Node, room: Room) -> bool:
    rows, columns = rows_of(root), room(root)
    if max(rows.values()) >= MAX_ROWS:
        return False
    return (
        sum(not x.below for x in rows) <= columns or max(columns_of(root).values()) + 1 <= columns
    )


def rows_of(root: Node) -> dict[Node, int]:
    rows = {root: 0}
    for node in root.walk():
        rows |= dict.fromkeys(node.below, rows[node] + 1)
    return rows


def columns_of(root: Node) -> dict[Node, float]:
    """For Graphviz a feeder is a point, and its bus a row of points: one above each next feeder."""
    import pygraphviz

    graph = pygraphviz.AGraph(directed=True, ordering="out", nodesep=0.5, splines="none")
    graph.node_attr.update(shape="point", width=0.5, label="")
    points = {node: str(n) for n, node in enumerate(root.walk())}
    graph.add_node(points[root])
    for node, point in points.items():
        # The largest goes straight down. A device is short, so it can stand over that one's bus.
        ways = sorted(node.below, key=lambda x: -len(x.walk()))
        ways[1:] = sorted(ways[1:], key=lambda x: bool(x.bus))
        for n in range(len(ways) or bool(node.bus or node.far)):
            graph.add_edge(point, f"{point}.{n}", weight=1 if n else STRAIGHT)
        for n, way in enumerate(ways):
            graph.add_edge(f"{point}.{n}", points[way], weight=STRAIGHT)
    graph.layout("dot")
    across = {x: float(graph.get_node(n).attr["pos"].split(",")[0]) for x, n in points.items()}
    graph.close()
    left = min(across.values())
    return {node: round((x - left) / POINTS, 1) for node, x in across.items()}
