"""A Viterbi decoder that takes a trellis step each clock, and traces back two."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib.wiring import Component, In, Out

from hil_gateware import _tables as tables
from hil_gateware._parts import held, memory, read, wire, write

# Metrics wrap. Two never differ by more than 12 coded bits of 14 each, which is under half of this.
_METRIC_BITS = 9
# In pairs of steps: each pass goes back over 128, and decides the oldest 80.
_PASS, _DECIDED, _RING = 128, 80, 512


class Viterbi(Component):
    """A block has an even number of steps, and ends in state 0."""

    start: In(1)
    valid: In(1)
    a: In(signed(4))  # positive means 1
    b: In(signed(4))
    last: In(1)
    pair_valid: Out(1)
    pair: Out(2)  # the earlier bit is the lower
    finished: Out(1)  # until the next `start`

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        choices, valid, last = (
            self._add_compare_select(m),
            held(m, self.valid, 2),
            held(m, self.last, 2),
        )
        paths, bits = memory(m, width=128, depth=_RING), memory(m, width=2, depth=_RING)
        odd, even_choices, ended = Signal(), Signal(64), Signal()
        written, decided, sent = (
            Signal(range(_RING), name=n) for n in ("written", "decided", "sent")
        )
        write(m, paths, written, Cat(even_choices, choices), valid & odd)
        with m.If(valid):
            m.d.sync += [odd.eq(~odd), even_choices.eq(choices), written.eq(written + odd)]
            m.d.sync += ended.eq(last)

        place, goal, reading = Signal.like(written), Signal.like(written), Signal()
        state, word, tracing = Signal(6), held(m, read(m, paths, place)), held(m, reading, 2)
        newer = word[64:].bit_select(state, 1)
        older = Mux(newer, word[32:64].bit_select(state[1:], 1), word[:32].bit_select(state[1:], 1))
        m.d.sync += state.eq(Mux(tracing, Cat(state[2:], newer, older), 0))
        write(m, bits, held(m, place, 2), state[:2][::-1], tracing)
        backlog = wire(m, (written - decided)[: len(written)])
        with m.FSM():
            with m.State("wait"):
                with m.If(ended & backlog.any()):
                    m.d.sync += [place.eq(written - 1), goal.eq(written)]
                    m.next = "trace"
                with m.Elif(backlog >= _PASS):
                    m.d.sync += [place.eq(decided + _PASS - 1), goal.eq(decided + _DECIDED)]
                    m.next = "trace"
            with m.State("trace"):
                m.d.comb += reading.eq(1)
                m.d.sync += place.eq(place - 1)
                with m.If(place == decided):
                    m.next = "drain"
            with m.State("drain"), m.If(~tracing):
                m.d.sync += decided.eq(goal)
                m.next = "wait"

        m.d.comb += self.pair.eq(read(m, bits, sent))
        m.d.sync += [
            self.pair_valid.eq(sent != decided),
            sent.eq(sent + (sent != decided)),
            self.finished.eq(ended & (sent == written)),
        ]
        with m.If(self.start):
            m.d.sync += [ended.eq(0), self.finished.eq(0)]
        return m

    def _add_compare_select(self, m: Module) -> Value:
        """For each state, the oldest bit of its better predecessor.

        The newest bit is the lowest.
        """
        costs = [
            held(m, (14 + (-self.a if n & 1 else self.a) + (-self.b if n & 2 else self.b))[:5])
            for n in range(4)
        ]
        metrics = [Signal(_METRIC_BITS, name=f"metric{n}", reset_less=True) for n in range(64)]
        valid, choices, chosen = held(m, self.valid), [], []
        for state in range(64):
            totals = []
            for window in (state, state | 64):
                newest_first = int(f"{window:07b}"[::-1], 2)
                a, b = ((newest_first & taps).bit_count() % 2 for taps in tables.GENERATORS)
                totals.append(wire(m, (metrics[window >> 1] + costs[a | b << 1])[:_METRIC_BITS]))
            choices.append(wire(m, (totals[1] - totals[0])[_METRIC_BITS - 1]))
            chosen.append(Mux(choices[-1], totals[1], totals[0]))
        out = Signal(64, reset_less=True)
        with m.If(self.start):
            m.d.sync += [metric.eq(64 * bool(n)) for n, metric in enumerate(metrics)]
        with m.Elif(valid):
            m.d.sync += [metric.eq(value) for metric, value in zip(metrics, chosen, strict=True)]
            m.d.sync += out.eq(Cat(choices))
        return out
