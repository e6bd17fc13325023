"""A bench's own errors: as declared, else as measured, else assumed to be poor."""

from hil.bench._calibration import Calibration
from hil.bench._conditions import Doubts
from hil.bench._driver import Driver, MeterConfig
from hil.bench._schema import LinkFile

_STOCK_REFERENCE_PPM = 25.0  # a Pluto's
_LEVEL_DB = {False: 3.0, True: 1.0}  # by whether the link's loss is calibrated


def doubts_of(
    link: LinkFile, rx: Driver, calibration: Calibration | None, *, calibrated: bool
) -> Doubts:
    declared = rx.config if isinstance(rx.config, MeterConfig) else MeterConfig()
    measured = calibration.receiver if calibration else None
    if measured and (measured.identity, measured.simulated) != (
        rx.facts.identity,
        rx.facts.simulated,
    ):
        measured = None
    notes: dict[str, str] = {}

    def choose(key: str, given: float | None, assumed: float | None, text: str) -> float | None:
        sources = {
            "declared": given,
            "measured": getattr(measured, key, None),
            "assumed": assumed if rx.hardware else None,
        }
        for origin, value in sources.items():
            if value is not None:
                notes[key] = f"{text.format(value)} ({key}, {origin})"
                return value
        return None

    return Doubts(
        choose("residual_evm_db", declared.residual_evm_db, None, "its own EVM is {:.1f} dB"),
        choose(
            "level_uncertainty_db",
            link.level_uncertainty_db,
            _LEVEL_DB[calibrated],
            "its levels are good to {:.2g} dB",
        )
        or 0,
        choose(
            "reference_ppm",
            declared.reference_ppm,
            _STOCK_REFERENCE_PPM,
            "its reference is good to {:.2g} ppm",
        )
        or 0,
        link.shared_clock or (rx.hardware and link.tx == link.rx),
        notes,
        link.clock_scale,
    )
