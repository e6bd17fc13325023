"""Bring-up's first rungs: whether the board is alive, before any RF is involved."""

from typing import ClassVar

from hil.bench import Link, ports
from hil.core.errors import NotApplicable
from hil.measure.intervals import Mean
from hil.measure.verdicts import Evidence, Limit, Verdict
from hil.procedures._base import Outcome, PointContext, Procedure

_READINGS = 4
_VOLTAGE_TOLERANCE, _CURRENT_HEADROOM = 0.05, 0.95
_PATTERNS = (0x5555_5555, 0xAAAA_AAAA, 0x0123_4567, 0xFFFF_FFFF, 0)


def _offering(link: Link, port: type, what: str) -> list[str]:
    names = [name for name, device in link.rack.drivers.items() if device.offers(port)]
    if not names:
        raise NotApplicable(f"the bench has no {what}")
    return names


def _conclusion(wrong: list[str], right: list[str]) -> list[Outcome]:
    return [Outcome(Verdict.FAIL if wrong else Verdict.PASS, "; ".join(wrong or right), {})]


class _Check(Procedure):
    measurements: ClassVar[tuple[str, ...]] = ()
    judges_itself: ClassVar[bool] = True
    recomputable: ClassVar[bool] = False


class Power(_Check):
    """Switch the supply on. By default its limits come from the bench file."""

    measurements: ClassVar[tuple[str, ...]] = ("supply_v", "supply_a")

    def run(self, context: PointContext) -> list[Outcome]:
        link, rack = context.link, context.link.rack
        if not (name := link.file.power):
            raise NotApplicable("the link names no `power`")

        def read() -> list[tuple[float, float]]:
            rack.power_on()
            return [rack.port(name, ports.PowerSwitch).read_supply() for _ in range(_READINGS)]

        volts, amperes = map(Mean.of, zip(*link.attempt(read), strict=True))
        config = rack.drivers[name].config
        most_a, slack_v = (
            _CURRENT_HEADROOM * config.current_limit_a,
            _VOLTAGE_TOLERANCE * config.volts,
        )
        outcome = context.outcome(
            {"supply_v": Evidence(volts), "supply_a": Evidence(amperes)},
            defaults={
                "supply_v": Limit(min=config.volts - slack_v, max=config.volts + slack_v),
                "supply_a": Limit(min=min(config.min_current_a, most_a), max=most_a),
            },
        )
        if amperes.value > most_a:
            link.attempt(lambda: rack.port(name, ports.PowerSwitch).switch(False))
            outcome = outcome.failed(
                "the supply was at its current limit, as with a short, and has been switched off"
            )
        elif amperes.value < config.min_current_a:
            outcome = outcome.failed("the board draws no current, as with a lead that is off")
        return [outcome]


class ConsoleAnswers(_Check):
    def run(self, context: PointContext) -> list[Outcome]:
        link = context.link

        def probe() -> list[str]:
            said = {
                name: link.rack.port(name, ports.Console).probe()
                for name in _offering(link, ports.Console, "console")
            }
            return [
                f"{name} answers" + f" {text[-60:]!r}" * bool(text) for name, text in said.items()
            ]

        return _conclusion([], link.attempt(probe))


class Identity(_Check):
    """Connect to every device, and compare what it says with its `expect`."""

    def run(self, context: PointContext) -> list[Outcome]:
        link, wrong, said, judged = context.link, [], [], False
        link.attempt(lambda: list(map(link.rack.connect, link.rack.drivers)))
        for name, device in link.rack.drivers.items():
            identity, expected = device.facts.identity, getattr(device.config, "expect", {})
            judged |= bool(expected)
            wrong += [
                f"{name}'s {key} is {identity.get(key, 'not reported')}, "
                f"and the bench expects {value}"
                for key, value in expected.items()
                if str(identity.get(key)) != value
            ]
            said += [f"{name} is {identity['model']}"] if "model" in identity else []
        if judged:
            return _conclusion(wrong, said)
        return [Outcome(Verdict.MEASURED, "; ".join([*said, "no device has an `expect`"]), {})]


class RegistersHold(_Check):
    """Compare fixed registers, and write patterns to scratch ones, which are then restored."""

    def run(self, context: PointContext) -> list[Outcome]:
        link, drivers = context.link, context.link.rack.drivers
        checks = [
            (name, check)
            for name in _offering(link, ports.Registers, "registers")
            for check in drivers[name].radio.registers
        ]
        if not checks:
            raise NotApplicable("no device lists any `registers`")

        def misreadings() -> list[str]:
            wrong = []
            for name, check in checks:
                registers = link.rack.port(name, ports.Registers)
                first = registers.read_register(check.address)
                pairs = [] if check.equals is None else [(check.equals, first)]
                for pattern in (
                    ()
                    if pairs
                    else (*(p & check.mask | first & ~check.mask for p in _PATTERNS), first)
                ):
                    registers.write_register(check.address, pattern)
                    pairs.append((pattern, registers.read_register(check.address)))
                wrong += [
                    f"{name}'s register {check.address:#x} reads {got:#x}, not {wanted:#x}"
                    for wanted, got in pairs
                    if (wanted ^ got) & check.mask
                ][:1]
            return wrong

        return _conclusion(
            link.attempt(misreadings),
            [f"{name} {check.address:#x} holds" for name, check in checks],
        )


class DigitalLoopback(_Check):
    """A random pattern from the transmit path to the receive path, bit for bit, with RF off."""

    def run(self, context: PointContext) -> list[Outcome]:
        link = context.link
        names = _offering(link, ports.Loopback, "radio with a digital loopback")
        results = link.attempt(
            lambda: {
                name: link.rack.port(name, ports.Loopback).loop_back(context.nonce)
                for name in names
            }
        )
        wrong = [
            f"{name} changed {r.wrong_words} of {r.words} words, in bits {r.wrong_bits:#05x}"
            for name, r in results.items()
            if r.wrong_words
        ]
        return _conclusion(
            wrong, [f"{name} returned all {r.words} words" for name, r in results.items()]
        )
