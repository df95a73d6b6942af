"""A stage in the plane: the usual scheme, on the cells of each tile that share a level.

Such a patch is a tile of its own, listed anew for each stage. Its neighbours on other levels are
converted into a thread's room at the end of each pool.
"""

from typing import Any, NamedTuple

from ipm_cli.base.arrays import Floats, Ints
from ipm_cli.base.compiled.jit import inlined, kernel, shared
from ipm_cli.base.compiled.lanes import LANES, array_at, bits, greatest, maximum, rows, splat, total
from ipm_cli.closure.ansatz import components
from ipm_cli.fv import faces, system_plane
from ipm_cli.fv.stage import Stage
from ipm_cli.grids.tiles import FACES, MEMBERS, OWN, RIM, SIDE, Tiles
from ipm_cli.methods.adaptive.levels import QuadratureLevels
from ipm_cli.methods.adaptive.line import Forcing
from ipm_cli.methods.adaptive.pools import BLENDED, DT, KEEP, READ, WRITTEN, Pools, read
from ipm_cli.methods.adaptive.transfer import convert, width
from ipm_cli.physics import system


class Room(NamedTuple):
    """One thread's."""

    patch: Tiles
    slots: Ints  # (2, members): a tile's slot in the patch or −1, and the reverse
    dry: Ints  # (2, members): whether a slot has no water, and whether it is left out for that
    borders: Ints  # the own sides at which another level begins
    start: int  # of its room in the pools
    fields: Floats
    spare: Floats
    scratch: system_plane.Scratch
    seen: Floats


@inlined
def _is_empty(pools: Pools, pool: int, row: int, count: int) -> bool:
    i, end = pools.starts[row] * count, pools.starts[row + 1] * count
    while i < end and not bits(~(rows(pools.states[pool])[i] == 0.0)):
        i += 1
    return i == end


@shared
def _pass_over_dry(
    pools: Pools, tiles: Tiles, tile: int, count: int, plan: Floats, added: Floats, dry: Ints
) -> None:
    """Take the stage for dry cells amid dry cells of their level, where every flux is 0."""
    first, known = (
        tiles.starts[tile, MEMBERS],
        tiles.starts[tile + 1, MEMBERS] - tiles.starts[tile, MEMBERS],
    )
    for slot in range(known):
        dry[0, slot] = _is_empty(pools, int(plan[READ]), tiles.members[first + slot], count)
    for slot in range(tiles.counts[tile, OWN]):
        row = tiles.members[first + slot]
        stays = dry[0, slot] > 0 and (
            plan[KEEP] == 0 or _is_empty(pools, int(plan[BLENDED]), row, count)
        )
        for side in range(4 * stays):
            other = min(tiles.around[first + slot, side], known - 1)
            stays &= other == tiles.around[first + slot, side] and dry[0, other] > 0
            stays &= pools.levels[tiles.members[first + other]] == pools.levels[row]
        dry[1, slot] = stays
        if stays:
            for i in range(pools.starts[row] * count, pools.starts[row + 1] * count):
                rows(pools.states[int(plan[WRITTEN])])[i] = splat(0.0)
            if plan[KEEP]:
                added[0, 0, row] += plan[KEEP] * (added[1, 0, row] - added[0, 0, row])


@shared
def _list_members(
    tiles: Tiles, tile: int, levels: Ints, level: int, reconstructed: bool, room: Room
) -> None:
    """Without slopes, a neighbour on another level needs none of its own."""
    patch, slots = room.patch, room.slots
    first, known, count, done = (
        tiles.starts[tile, MEMBERS],
        tiles.starts[tile + 1, MEMBERS] - tiles.starts[tile, MEMBERS],
        0,
        0,
    )
    for slot in range(known):
        slots[0, slot] = -1
        own = slot < tiles.counts[tile, OWN] and not room.dry[1, slot]
        if own and levels[tiles.members[first + slot]] == level:
            slots[0, slot], slots[1, count] = count, slot
            count += 1
    for ring in range(2):
        patch.counts[0, ring] = count
        for member in range(done, patch.counts[0, ring]):
            alone = not reconstructed and levels[tiles.members[first + slots[1, member]]] != level
            for side in range(4):
                slot = slots[1, member] if alone else tiles.around[first + slots[1, member], side]
                if slot < known:
                    if slots[0, slot] < 0:
                        slots[0, slot], slots[1, count] = count, slot
                        count += 1
                    patch.around[member, side] = slots[0, slot]
        done = patch.counts[0, ring]
    patch.starts[1, MEMBERS] = count
    for member in range(count):
        patch.members[member] = tiles.members[first + slots[1, member]]


@shared
def _list_sides(
    tiles: Tiles, tile: int, levels: Ints, patch: Tiles, slots: Ints, borders: Ints
) -> int:
    """The faces and the rim of the members. Returns the number of borders."""
    own, count, found = patch.counts[0, OWN], 0, 0
    for face in range(tiles.starts[tile, FACES], tiles.starts[tile + 1, FACES]):
        left, right = tiles.faces[face, 0], tiles.faces[face, 1]
        a, b = slots[0, left >> 2], slots[0, right >> 2]
        if 0 <= a < own or 0 <= b < own:
            patch.faces[count, 0], patch.faces[count, 1] = 4 * a + (left & 3), 4 * b + (right & 3)
            if levels[patch.members[a]] != levels[patch.members[b]]:
                borders[found] = patch.faces[count, int(a >= own)]
                found += 1
            count += 1
    patch.starts[1, FACES] = count
    count = 0
    for ring in range(2):
        for entry in range(tiles.starts[tile, RIM], tiles.starts[tile + 1, RIM]):
            member, side = slots[0, tiles.rim[entry, SIDE] >> 2], tiles.rim[entry, SIDE] & 3
            if ring * own <= member < patch.counts[0, ring]:
                patch.around[member, side] = patch.starts[1, MEMBERS] + 2 * count
                for k in range(4):
                    patch.backward[count, k] = tiles.backward[entry, k]
                for k in range(3):
                    patch.rim[count, k] = tiles.rim[entry, k] if k else 4 * member + side
                count += 1
    patch.starts[1, RIM] = count
    return found


@shared
def _place(
    physics: Any,
    rules: QuadratureLevels,
    pools: Pools,
    pool: int,
    level: int,
    fields: Floats,
    shares: Floats,
    room: Room,
) -> None:
    """Say where each member lies on the patch's level, and put it there if it is on another."""
    patch, size, free, spare = room.patch, width(rules, level), room.start, rows(room.spare)
    for member in range(patch.starts[1, MEMBERS]):
        row = patch.members[member]
        patch.places[member] = pools.starts[row] if pools.levels[row] == level else free
        if pools.levels[row] != level:
            u = rows(pools.states[pool]) + free * components(physics)
            read(
                physics,
                rules,
                pools,
                pool,
                row,
                level,
                u,
                rows(pools.data[0]) + free * pools.kinds,
                spare,
            )
            count = system.reconstructed(physics) * (len(shares) > 0)
            old, new = rows(shares) + pools.starts[row] * count, rows(shares) + free * count
            convert(rules, pools.levels[row], level, count, old, new, spare)
            free += size
    for member in range(patch.counts[0, OWN] if len(fields) > 1 else len(fields)):
        finest, count = rows(fields[min(patch.members[member], len(fields) - 1)]), fields.shape[1]
        own = rows(room.fields) + member * count * size
        convert(rules, len(rules.indices) - 1, level, count, finest, own, spare)


@kernel
def advance_patches(
    physics: Any,
    rules: QuadratureLevels,
    pools: Pools,
    tiles: Tiles,
    boundaries: faces.Boundaries,
    pacing: system_plane.Pacing,
    forcing: Forcing,
    plan: Floats,
    ratio: float,
    thorough: bool,
    listed: Ints,
    room: Room,
) -> tuple[float, int]:
    """One stage, as for `line.advance_line`. Returns the largest rate in place of the speed."""
    source, older, target = int(plan[READ]), int(plan[BLENDED]), int(plan[WRITTEN])
    patch, count, fastest, lost = room.patch, components(physics), splat(0.0), -1
    undisturbed = len(forcing.fields) + pacing.rates.size + len(pacing.shares) == 0
    for tile in listed:
        if system.has_bed(physics) and undisturbed:
            _pass_over_dry(pools, tiles, tile, count, plan, forcing.added, room.dry)
        own, level = tiles.members[tiles.starts[tile, MEMBERS] :][: tiles.counts[tile, OWN]], -1
        while True:
            done, level = level, len(rules.indices)
            for row in own:
                level = min(level, pools.levels[row]) if pools.levels[row] > done else level
            if level == len(rules.indices):
                break
            _list_members(tiles, tile, pools.levels, level, forcing.reconstructed > 0, room)
            if not patch.counts[0, OWN]:
                continue
            borders = _list_sides(tiles, tile, pools.levels, patch, room.slots, room.borders)
            _place(physics, rules, pools, source, level, forcing.fields, pacing.shares, room)
            size, first = width(rules, level), rules.columns[level]
            entries = patch.counts[0, OWN] if len(forcing.fields) > 1 else len(forcing.fields)
            shape = entries, forcing.fields.shape[1], size * LANES
            stage = Stage(  # the scheme counts vectors of nodes from the first level's
                array_at(rows(pools.states[source]) + -first, (1, count, size * LANES)),
                array_at(rows(pools.data[0]) + -first, (1, pools.kinds, size * LANES)),
                array_at(rows(pools.states[target]) + -first, (1, count, size * LANES)),
                array_at(rows(pools.states[older]) + -first, (1, count, size * LANES)),
                forcing.terms,
                array_at(rows(room.fields) + -first, shape),
                forcing.added,
                rules.weights,
                thorough,
                forcing.reconstructed,
                forcing.limiter,
                plan[DT],
                ratio,
                plan[KEEP],
            )
            for column in range(first, first + size):
                rate, _, row = system_plane.advance_tile(
                    physics,
                    stage,
                    patch,
                    boundaries,
                    pacing,
                    0,
                    column,
                    first,
                    room.scratch,
                    room.seen,
                )
                fastest, lost = maximum(rate, fastest), row if lost < 0 or 0 <= row < lost else lost
                for border in room.borders[: 0 if pacing.rates.size else borders]:
                    row, side = patch.members[border >> 2], border & 3
                    for k in range(1 if system.has_bed(physics) else count):
                        flux = rows(room.scratch.sides)[
                            border * system_plane.side_room(physics) + k
                        ]
                        entry = pools.ledgers[target, row, side, k]
                        if column == first:
                            entry = pools.ledgers[source, row, side, k]
                            entry += plan[KEEP] * (pools.ledgers[older, row, side, k] - entry)
                        entry += (
                            (1 - plan[KEEP]) * plan[DT] * total(rows(rules.weights)[column] * flux)
                        )
                        pools.ledgers[target, row, side, k] = entry
    return greatest(fastest), lost
