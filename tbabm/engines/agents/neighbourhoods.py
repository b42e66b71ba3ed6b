"""The neighbourhood layer: graphs built in networkx, and kept as arrays."""

from itertools import chain

import networkx as nx
import numpy as np

from tbabm.engines.agents.households import Ints
from tbabm.inputs.people.population import Contacts
from tbabm.numerics.streams import generator

#: People in one small world.
NEIGHBOURHOOD = 1000
#: How many different small worlds a city repeats.
_POOL = 8


def _small_worlds(contacts: Contacts, size: int, seed: tuple[int, int]) -> tuple[int, Ints]:
    rng = generator(*seed, "neighbourhoods")
    people = min(NEIGHBOURHOOD, size)
    count = min(_POOL, size // people)
    degree = min(contacts.neighbours, people - 1)
    pairs = []
    for i in range(count):
        graph = nx.watts_strogatz_graph(people, degree, contacts.rewiring, int(rng.integers(2**31)))
        # Households are runs of places. Shuffling keeps neighbours from being the same people.
        place = i * people + rng.permutation(people)
        pairs.append(place[np.fromiter(chain.from_iterable(graph.edges), np.int64).reshape(-1, 2)])
        graph.clear()  # or its memory would wait for the garbage collector
    return count * people, np.concatenate(pairs).astype(np.int32)


def neighbour_lists(contacts: Contacts, size: int, seed: tuple[int, int]) -> tuple[Ints, Ints]:
    """`neighbours[starts[n]:starts[n + 1]]` are the neighbours of node n.

    Copies of the graph lie side by side over the places: place p is node p modulo its size.
    """
    if contacts.network is not None:
        nodes, pairs = contacts.network.nodes, contacts.network.pairs()
    else:
        nodes, pairs = _small_worlds(contacts, size, seed)
    ends, others = pairs.ravel(), pairs[:, ::-1].ravel()
    starts = np.concatenate([[0], np.cumsum(np.bincount(ends, minlength=nodes))])
    return starts.astype(np.int32), (
        np.sort(ends.astype(np.int64) * nodes + others) % nodes
    ).astype(np.int32)
