"""A block's coefficients, extra unknowns and links: the slow part of set-up, which the cases of a sweep often share."""

import math
import re
from typing import NamedTuple

from parfdtd.constants import C0
from parfdtd.discretize.grid.cpml import profile
from parfdtd.discretize.media.anisotropy.turned_media import turned_media
from parfdtd.discretize.media.coefficients import fill
from parfdtd.discretize.media.high_order.closures import curl_couplings
from parfdtd.discretize.media.high_order.corrections import Corrections
from parfdtd.discretize.media.network import Network, for_engine
from parfdtd.discretize.plan import Plan
from parfdtd.engine.layout import Layout
from parfdtd.engine.listing import Direction, MediaListing
from parfdtd.engine.media import Media
from parfdtd.engine.ports import Anisotropy, CurlCoupling, TensorCoupling
from parfdtd.errors import InputError
from parfdtd.parallel.partition import Block
from parfdtd.schema.keys import fingerprint

_MIRRORS = {"pec": -1, "pmc": 1}  # the sign of the image of tangential E
_LINK_BITS = 32  # by which links find their values
_KEPT = 2  # a radar on a plane of symmetry takes turns between two walls
_UNSEEN = re.compile(r"(monitors|time)\b")  # keys that change no coefficient
_AIMS = re.compile(r"sources\[\d+\]\.(direction|polarization|origin|focus|amplitude)\b")
_PLACES = re.compile(r"sources\[\d+\]\.position\b")


class Setup(NamedTuple):
    directions: list[Direction]
    listed: MediaListing
    curl_couplings: list[CurlCoupling]
    tensor_couplings: list[TensorCoupling]
    anisotropies: list[Anisotropy]


def _direction(plan: Plan, block: Block, axis: int) -> Direction:
    whole = profile(plan.model, plan.scene, plan.mesh, axis, plan.clock.step)
    faces = plan.mesh.lines[axis].faces if axis < plan.mesh.dimensions else ("", "")
    is_periodic = axis < plan.mesh.dimensions and plan.mesh.lines[axis].periodic
    is_inner = block.start[axis] > 0, block.stop[axis] < plan.mesh.shape[axis]
    wraps = is_periodic and not any(is_inner) and plan.bloch is None  # `BlochFaces` takes its faces as seams
    below, above = (inner or (is_periodic and not wraps) for inner in is_inner)
    mirrors = 0 if below else _MIRRORS.get(faces[0], 0), 0 if above else _MIRRORS.get(faces[1], 0)
    return Direction(whole[..., block.indices(axis)], wraps, (below, above), mirrors)


def refuse_unreachable(layout: Layout, extras: int, bits: int) -> None:
    """If a block with so many extra unknowns has too many values to be found by so many bits."""
    needed = layout.size + 4 * extras  # with room for the links' psi
    if extras and needed >= 2**bits:
        raise InputError(
            f"One rank would hold {math.prod(layout.shape):,} cells, which is too many for the cut cells among them;"
            f" run on {math.ceil(1.1 * needed / 2**bits)} times as many ranks"
        )


def _networks(plan: Plan, block: Block) -> list[Network]:
    """Of all the parts that have extra unknowns or links, but the conductors."""
    networks: list[Network] = []
    networks += plan.media.sheets.networks([block.indices(axis) for axis in range(plan.mesh.dimensions)])
    if plan.wire_links:
        networks.append(plan.wire_links.network(plan.media.materials, plan.clock, plan.media.tuning_frequency))
    return networks


def set_up(plan: Plan, block: Block) -> Setup:
    corrections = Corrections(plan.media)
    unit = plan.mesh.lines[plan.axis_order[0] % plan.mesh.dimensions].usual
    networks = _networks(plan, block)
    layout = plan.layout(block)
    media = Media(layout, fill(plan.media, block, corrections, networks), unit)
    turned = turned_media(plan.media)
    tensor_couplings = [turned.kept_clear(own, block) for own in corrections.tensor_couplings(block)]
    if plan.wire_links:
        networks = [plan.wire_links.loaded(network) for network in networks]
    del corrections  # to lower the peak of memory
    network = for_engine(networks, plan.mesh, plan.fields, block, C0 * plan.clock.step)
    del networks
    refuse_unreachable(layout, len(network[0].gains), _LINK_BITS)
    directions = [_direction(plan, block, axis) for axis in range(3)]
    listed = MediaListing.of(layout, directions, media, network)
    return Setup(directions, listed, curl_couplings(plan.media, block), tensor_couplings, turned.for_engine(block))


def _causes(plan: Plan, block: Block) -> object:
    """All that a set-up depends on. Where a source lies and points matters only if it may feed a wire or a gap."""
    ignored = [_UNSEEN] if plan.wires or plan.slots else [_UNSEEN, _AIMS, _PLACES]
    keys = {
        key: text for key, text in fingerprint(plan.model.whole).items() if not any(own.match(key) for own in ignored)
    }
    lines = [(line.nodes.tobytes(), line.faces, line.pads, line.layers) for line in plan.mesh.lines]
    directions = [_direction(plan, block, axis) for axis in range(3)]
    ends = [(own.profile.tobytes(), own.wraps) for own in directions]
    return keys, lines, ends, plan.clock.step, plan.fields, plan.axis_order, plan.has_tensor, block


class Setups:
    """Keeps the latest for the cases to come."""

    def __init__(self) -> None:
        self._kept: list[tuple[object, Setup]] = []
        self._misses = 0  # in a row

    def of(self, plan: Plan, block: Block) -> Setup:
        causes = _causes(plan, block)
        for own, setup in self._kept:
            if own == causes:
                self._misses = 0
                return setup
        self._misses += 1
        # Once the cases have shown that they differ, only the last is kept, and it goes before the next is made.
        self._kept = self._kept[1 - _KEPT :] if self._misses <= _KEPT else []
        self._kept.append((causes, set_up(plan, block)))
        return self._kept[-1][1]
