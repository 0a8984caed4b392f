"""Write the invented town of docs/samples: a grid of streets that a river cuts in two."""

import itertools
from pathlib import Path

import numpy as np

import fastdual as fd

FOLDER = Path(__file__).with_name("samples")
SIDE, BRIDGES = 10, (1, 4, 8)
rng = np.random.default_rng(0)


def write(name, header, rows):
    (FOLDER / name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows), ""]))


def node(i, j):
    return 101 + SIDE * i + j


grid = list(itertools.product(range(SIDE), repeat=2))
place = {node(i, j): 0.5 * np.array([i + (i >= 5), j]) + rng.normal(0, 0.05, 2) for i, j in grid}
streets = [(node(i, j), node(i, j + 1), i in (2, 7)) for i, j in grid if j + 1 < SIDE]
streets += [
    (node(i, j), node(i + 1, j), j in BRIDGES)
    for i, j in grid
    if i + 1 < SIDE and (i != 4 or j in BRIDGES)
]
roads = [(a, b, *((50, 1500) if main else (30, 500))) for a, b, main in streets]
for zone, (i, j) in enumerate(itertools.product(range(0, SIDE, 2), repeat=2), 1):
    ends = node(i, j), node(i + (i != 4), j + 1)
    place[zone] = np.mean([place[end] for end in ends], axis=0) - (0.15 * (i == 4), 0)
    roads += [(zone, end, 20, 9000) for end in ends]

nodes = [
    (n, *((n, "centroid") if n < 100 else ("", "")), *place[n].round(3)) for n in sorted(place)
]
write("town/node.csv", "node_id,zone_id,node_type,x_coord,y_coord", nodes)
links = []
for a, b, speed, capacity in roads:
    length = np.linalg.norm(place[a] - place[b])
    for ends in (a, b), (b, a):
        links.append(
            (len(links) + 1, *ends, f"{length:.2f}", f"{60 * length / speed:.2f}", capacity)
        )
write("town/link.csv", "link_id,from_node_id,to_node_id,length,free_flow_time,capacity", links)

network = fd.io.read_network(FOLDER / "town")
zones, sizes = network.zones, rng.lognormal(0, 0.5, (2, len(network.zones)))
totals = np.array([rng.multinomial(14_000, side / side.sum()) for side in sizes])
trips = fd.gravity(network.skim(intrazonal=np.inf), *totals, beta=0.15).x
write("totals.csv", "zone,productions,attractions", zip(zones, *totals, strict=True))

# An old survey: a fifth too small, and wrong by zone and by cell.
errors = rng.normal(0, 0.25, (2, len(zones)))
prior = 0.8 * trips * np.exp(errors[0][:, None] + errors[1] + rng.normal(0, 0.2, trips.shape))
pairs = zip(*prior.nonzero(), strict=True)
cells = [(zones[o], zones[d], f"{prior[o, d]:.1f}") for o, d in pairs]
write("prior.csv", "origin,destination,trips", cells)

flow = fd.assign(network, trips).flow
busy = np.flatnonzero((network.tail > 100) & (network.head > 100) & (flow > 50))
counted = np.sort(rng.choice(busy, 100, replace=False))
seen = np.round(flow[counted] * rng.normal(1, 0.03, len(counted))).astype(int)
ends = network.tail[counted], network.head[counted]
write("counts.csv", "from_node_id,to_node_id,count", zip(*ends, seen, strict=True))
