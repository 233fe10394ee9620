"""Joins: some members of one clique, the guests, are linked to some of another, the hosts.

The first host is drawn by the block model, in any community. So a small vertex gets its hubs, and
a boundary vertex its triangles.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cagm_spark.runtime.jit import helper, lean_kernel
from cagm_spark.sample.part import Part
from cagm_spark.sample.primitives import below, bisect, wide
from cagm_spark.sample.quotas import classes
from cagm_spark.sample.site import Cliques, Site, link, pair_slot
from cagm_spark.sample.triangle_plan import pairs_of

HOSTS_TRIED, HOSTS_SEEN = 12, 8  # cliques tried for a join, and members looked at in each
MOST_JOINS, MOST_FAILURES = 48, 4  # of one clique
LEAF_CHOICES = 2  # more would give the leaves to hubs, which are harmed least
AT_HOME, CLIQUISH = 3, 0.35
"""Above this mean clustering, a clique looks for hosts in its own community until it has failed so
often, since joins abroad would leave few single edges to keep distances short. Below it there are
enough of those, and more joins at home would only pass the quotas."""
RING = 1 << 20  # positions on the ring are in these parts of a turn
NEARBY = 128  # a local host is looked for among this part of a block's stubs


class Hosts(NamedTuple):
    """For each class of stubs, its partner blocks, with the running sum of their quotas."""

    start: np.ndarray
    partner: np.ndarray
    running: np.ndarray
    place: np.ndarray
    """Each vertex's place on the ring."""
    block_start: np.ndarray
    listed: np.ndarray
    keys: np.ndarray
    """The vertices in order of block and place, and for each, block * RING + place."""
    stubs: np.ndarray
    """(2, vertices + 1): the running sums of their free stubs."""
    locality: np.ndarray
    worth: np.ndarray
    """What one triangle adds to each vertex's local clustering."""
    size: np.ndarray
    """Each vertex's standardised log-degree."""
    at_home: int
    tilt: float
    """Inside a community, a host's merit is multiplied by exp(tilt × its size × the guest's).

    Between communities it is not: hubs that spent those stubs on guests would bridge nothing.
    """


@helper
def _harm(site: Site, hosts: Hosts, h: int, links: int, gain: float) -> float:
    """The clustering by which a host would miss its plan, were `links` stubs to bring it `gain`."""
    due = links * site.need[h] / (site.free[0, h] + site.free[1, h])
    if gain < due:
        return hosts.worth[h] * (due - gain)
    surplus = gain - site.need[h] if site.need[h] > 0 else gain
    return hosts.worth[h] * surplus / 2 if surplus > 0 else 0.0


@helper
def _merit(
    site: Site, cliques: Cliques, hosts: Hosts, u: int, h: int, kind: int, size: int
) -> float:
    """The clustering that `size` guests like u would gain from h's clique, less the hosts' harm."""
    links = size if size < site.free[kind, h] else wide(site.free[kind, h])
    first, last = cliques.start[cliques.of[h]], cliques.start[cliques.of[h] + 1]
    count = 0
    for at in range(first, last if last < first + HOSTS_SEEN else first + HOSTS_SEEN):
        count += site.free[kind, cliques.members[at]] >= links
    count = count * (last - first) // HOSTS_SEEN if last - first > HOSTS_SEEN else count
    count = site.free[kind, u] if count > site.free[kind, u] else count if count else 1
    gain = count * (links - 1) + count * (count - 1) / 2
    gain = gain if gain < site.need[u] else site.need[u]
    harm = _harm(site, hosts, h, links, links * (links - 1) / 2 + links * (count - 1))
    return links * gain * hosts.worth[u] - count * harm


@helper
def _drawn(site: Site, hosts: Hosts, u: int, kind: int, tried: int, state: np.ndarray) -> int:
    """A neighbour for u by the block model, or u if the draw has no stub left."""
    own = kind * (len(hosts.start) // 2) + site.block[u]
    first, last = hosts.start[own], hosts.start[own + 1]
    if last == first:
        return u
    draw = hosts.running[first] + below(state, hosts.running[last] - hosts.running[first])
    block = hosts.partner[bisect(hosts.running, first, last, draw + 1) - 1]
    low, high = hosts.block_start[block], hosts.block_start[block + 1]
    stubs, count = hosts.stubs[kind], hosts.stubs[kind, high] - hosts.stubs[kind, low]
    if count == 0:
        return u
    stub = below(state, count)
    if below(state, wide(RING)) < hosts.locality[u] * RING:
        here = stubs[bisect(hosts.keys, low, high, block * RING + hosts.place[u])] - stubs[low]
        reach = 8 * (1 + tried) + count // NEARBY
        stub = (here + stub % (2 * reach) - reach) % count
    h = wide(hosts.listed[bisect(stubs, low, high, stubs[low] + stub + 1) - 1])
    return h if site.free[kind, h] else u


@helper
def _host(
    site: Site, cliques: Cliques, hosts: Hosts, u: int, kind: int, size: int, state: np.ndarray
) -> int:
    """The best of a few vertices, drawn by the block model, for `size` guests like u; or -1."""
    best, most = -1, 0.0
    for tried in range(HOSTS_TRIED):
        h = _drawn(site, hosts, wide(u), kind, tried, state)
        if cliques.of[h] == cliques.of[u]:
            continue
        merit = _merit(site, cliques, hosts, u, h, kind, size)
        merit *= np.exp((1 - kind) * hosts.tilt * hosts.size[u] * hosts.size[h])
        if merit > most and site.room[pair_slot(site, u, h)]:
            best, most = h, merit
    return best


@lean_kernel
def hang(
    site: Site, hosts: Hosts, leaves: np.ndarray, degree: np.ndarray, state: np.ndarray
) -> None:
    """Link each leaf to the least harmed of a few hosts that are not leaves themselves.

    Joins would otherwise take nearly all the hosts' stubs, and leave the leaves to each other.
    """
    for u in leaves:
        kind, best, least, seen = wide(site.free[0, u] == 0), u, np.inf, 0
        for tried in range(LEAF_CHOICES * HOSTS_TRIED):
            h = _drawn(site, hosts, u, kind, tried, state)
            if degree[h] > 1 and site.room[pair_slot(site, u, h)]:
                harm, seen = _harm(site, hosts, h, wide(1), 0.0), seen + 1
                best, least = (h, harm) if harm < least else (best, least)
            if seen == LEAF_CHOICES:
                break
        if seen:
            link(site, u, best)


@lean_kernel
def join(
    site: Site,
    cliques: Cliques,
    hosts: Hosts,
    order: np.ndarray,
    work: np.ndarray,
    state: np.ndarray,
) -> None:
    """Link the members of each clique in `order` that lack triangles to those of other cliques."""
    guests, links, linked = work[0], work[1], work[2]
    for clique in order:
        failures = 0
        for _ in range(MOST_JOINS):
            size = 0
            for at in range(cliques.start[clique], cliques.start[clique + 1]):
                u = cliques.members[at]
                if site.need[u] > 0.5 and site.free[0, u] + site.free[1, u] > 0:
                    guests[size], links[size] = u, 0
                    size += 1
            if size == 0 or failures > MOST_FAILURES:
                break
            u = guests[below(state, size)]
            kind = wide(below(state, wide(site.free[0, u] + site.free[1, u])) >= site.free[0, u])
            kind = wide(0) if site.free[0, u] and failures < hosts.at_home else kind
            host = _host(site, cliques, hosts, u, kind, size, state)
            failures += 1
            if host < 0:
                continue
            first, last = cliques.start[cliques.of[host]], cliques.start[cliques.of[host] + 1]
            offset, idle = below(state, last - first), 0
            least = (3 * (size if size < site.free[kind, host] else site.free[kind, host]) + 3) // 4
            for step in range(-1, last - first):
                h = host if step < 0 else cliques.members[first + (offset + step) % (last - first)]
                if site.free[kind, h] < least or (step >= 0 and h == host):
                    continue
                count = 0
                for i in range(size):
                    # A guest stops where one more link would leave it further from its plan.
                    gain = count + links[i] if step >= 0 else 0
                    if 2 * site.need[guests[i]] > gain and link(site, guests[i], h):
                        linked[count] = i
                        count += 1
                for i in linked[:count]:
                    site.need[guests[i]] -= count - 1 + links[i]
                    site.need[h] -= (count - 1) / 2 + 2 * links[i]
                    failures = 0 if count - 1 + links[i] else failures
                    links[i] += 1
                idle = 0 if count else idle + 1
                if idle > 2:
                    break


def list_hosts(
    part: Part, free: np.ndarray, need: np.ndarray, position: np.ndarray, tilt: float
) -> Hosts:
    own = classes(part.quotas, part.community).ravel()
    order, degree = np.argsort(own, kind="stable"), part.degree.astype(np.int64)
    place = (position * RING).astype(np.int64)
    keys = part.block.astype(np.int64) * RING + place
    listed = np.argsort(keys, kind="stable")
    size, worth = np.log(np.maximum(degree, 1)), 1 / np.maximum(pairs_of(degree), 1)
    size -= np.average(size, weights=degree + 1e-9)
    return Hosts(
        np.searchsorted(own[order], np.arange(2 * len(part.community) + 1)),
        part.quotas[:, 1::-1].ravel()[order],
        np.r_[0, np.cumsum(np.repeat(part.quotas[:, 2], 2)[order])],
        place,
        part.block_start,
        listed,
        keys[listed],
        np.ascontiguousarray(np.pad(np.cumsum(free[:, listed], 1, np.int64), ((0, 0), (1, 0)))),
        part.locality.astype(float),
        worth,
        size / max(np.average(size**2, weights=degree + 1e-9) ** 0.5, 1e-9),
        AT_HOME * int(np.sum(need * worth) > CLIQUISH * len(need)),
        float(tilt),
    )
