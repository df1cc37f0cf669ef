"""The order in which a warp runs basic blocks, if its threads join again as early as structured code lets them.

Of the blocks that its threads wait at, a warp runs the one that comes first. So both sides of a branch run before what
follows it. A thread that jumps back to a loop's head waits at the loop's end, until the others have finished that turn.
"""

from collections import defaultdict


def _postorder(successors, start, inside):
    """Of the blocks `inside` that `start` leads to."""
    seen, order, waiting = {start}, [], [(start, iter(successors[start]))]
    while waiting:
        _, rest = waiting[-1]
        following = next((other for other in rest if other in inside and other not in seen), None)
        if following is None:
            order.append(waiting.pop()[0])
        else:
            seen.add(following)
            waiting.append((following, iter(successors[following])))
    return order


def _components(successors, start, inside):
    """Kosaraju's algorithm: the strongly connected components in topological order, each with its head first."""
    order, sources, taken = _postorder(successors, start, inside)[::-1], defaultdict(list), set()
    for block in order:
        for other in successors[block]:
            if other in inside:
                sources[other].append(block)
    for block in order:
        if block not in taken:
            members = _postorder(sources, block, {*order} - taken)[::-1]
            taken.update(members)
            yield members


def block_ranks(successors):
    """For each block, its rank, and that of the end of the loop that it heads. `successors` lists each block's."""
    ranks, ends, count = [0] * len(successors), [0] * len(successors), 0

    def place(start, inside):
        nonlocal count
        for head, *others in _components(successors, start, inside):
            if head != start or not count:
                ranks[head], count = count, count + 1
            if others:
                place(head, {*others})
            if head != start:
                ends[head], count = count, count + 1

    place(0, {*range(1, len(successors))})
    return ranks, ends
