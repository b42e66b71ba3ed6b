"""A user's own contact graph, encoded as text so that it can be stored in a setting."""

import base64
import re
import unicodedata
import zlib
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, model_validator

from tbabm import limits
from tbabm.errors import InputError, warn
from tbabm.inputs.files.labels import header_key
from tbabm.inputs.files.text import read_bytes
from tbabm.inputs.section import Section
from tbabm.inputs.tables.cells import MISSING
from tbabm.inputs.tables.marks import why_unreadable
from tbabm.inputs.tables.read import read_sheet
from tbabm.inputs.units import Whole

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_HEADERS = {
    ("source", "target"), ("from", "to"), ("node1", "node2"), ("node_1", "node_2"),
    ("node_a", "node_b"), ("person1", "person2"), ("person_1", "person_2"),
    ("person_a", "person_b"), ("person", "contact"), ("ego", "alter"), ("src", "dst"),
    ("id1", "id2"), ("id_1", "id_2"),
}  # fmt: skip


class Network(Section):
    """Nodes 0 to `nodes` - 1, and each edge as two little-endian int32s, deflated, in base 64."""

    WHOLE = True
    #: The number of nodes in the graph.
    nodes: Annotated[Whole, Field(ge=2, le=limits.NODES)]
    #: The edges, packed as text. It is filled in when the graph is read.
    edges: str = Field(repr=False)

    def __str__(self) -> str:
        return f"a graph of {self.nodes:,} nodes"

    def pairs(self) -> "NDArray[np.int32]":
        import numpy as np

        raw = zlib.decompressobj().decompress(base64.b64decode(self.edges), 8 * limits.EDGES)
        return np.frombuffer(raw, "<i4").reshape(-1, 2)

    @model_validator(mode="after")
    def _check_edges(self) -> Self:
        try:
            pairs = self.pairs()
            valid = len(pairs) > 0 and pairs.min() >= 0 and pairs.max() < self.nodes
        except (ValueError, zlib.error):
            valid = False
        if not valid:
            raise ValueError("the packed graph is damaged. Give the graph's file again.")
        return self


def _in_order(labels: Iterable[Hashable]) -> list[Hashable]:
    """Sort whole numbers by value and other labels as text, so that row order does not matter."""
    return sorted(labels, key=lambda x: (0, len(s), s) if (s := str(x)).isdigit() else (1, 0, s))


def pack(labels: Iterable[Hashable], edges: Iterable[tuple[Any, Any]], origin: str) -> Network:
    """Number the nodes, drop self-loops and repeated edges, and encode the graph."""
    import numpy as np

    position = {label: i for i, label in enumerate(_in_order(labels))}
    pairs = np.array([(position[a], position[b]) for a, b in edges], "<i4").reshape(-1, 2)
    if loops := int((pairs[:, 0] == pairs[:, 1]).sum()):
        warn(f"{origin}: {loops} edges join a node to itself, and are left out.")
    pairs = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1), axis=0)
    if not len(pairs):
        raise InputError(f"{origin}: the graph has no edges. Give one that joins some people.")
    edges_text = base64.b64encode(zlib.compress(pairs.tobytes())).decode()
    return Network(nodes=len(position), edges=edges_text)


def from_graph(graph: Any, origin: str) -> Network:
    """Pack a networkx graph."""
    if graph.is_directed():
        warn(f"{origin}: the graph is directed, but contact goes both ways along each edge.")
    if len({str(weight) for *_, weight in graph.edges(data="weight")}) > 1:
        warn(f"{origin}: edge weights are not used. Each neighbour is met equally often.")
    return pack(graph.nodes, graph.edges(), origin)


def read_network(path: Path) -> Network:
    """Read a GraphML file or an edge list."""
    if path.suffix.lower() not in (".graphml", ".xml"):
        edges = _read_edges(path)
        return pack({node for edge in edges for node in edge}, edges, str(path))
    import io

    import networkx as nx

    content = read_bytes(path)
    try:
        graph = nx.read_graphml(io.BytesIO(content))
    except (SyntaxError, nx.NetworkXError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path}: this is not valid GraphML ({error}). Export it again.") from None
    return from_graph(graph, str(path))


def _is_header(cells: list[str]) -> bool:
    return tuple(map(header_key, cells[:2])) in _HEADERS


def _node(label: str) -> str:
    """Normalise a node's label, as a spreadsheet may write node 2 as 2.0 or 2E+00."""
    label = unicodedata.normalize("NFKC", label)
    whole = re.fullmatch(r"\d{1,15}\.0+|\d(\.\d+)?[eE]\+\d\d", label) and float(label).is_integer()
    return str(int(float(label))) if whole else label


def _read_edges(path: Path) -> list[tuple[str, str]]:
    sheet = read_sheet(path, _is_header, header_optional=True, limit=limits.EDGES)
    rows = [
        (n, cells)
        for n, cells in sheet.rows
        if why_unreadable(cells[0]) or not cells[0].startswith("#")
    ]
    edges = {n: (_node(cells[0]), _node(cells[1]) if cells[1:] else "") for n, cells in rows}
    numbered = sum(a.isdigit() and b.isdigit() for a, b in edges.values()) > len(edges) / 2
    if numbered and not sheet.header and not any(map(str.isdigit, edges[rows[0][0]])):
        del edges[rows.pop(0)[0]]  # words above a list of numbers are a header, whatever they say
    for number, pair in edges.items():
        if any(node.casefold() in MISSING or why_unreadable(node) for node in pair):
            sheet.fault(number, "an edge needs two nodes, such as 1,2")
        elif numbered and not all(map(str.isdigit, pair)):
            sheet.fault(number, "a node here is not a whole number, as most are")
    sheet.raise_faults()
    if len({tuple(cells[2:]) for _, cells in rows}) > 1:
        warn(f"{path}: only the first two columns are used. Each neighbour is met equally often.")
    return list(edges.values())
