"""Questions to an instrument, in which no answer is ever taken for another's."""

import re
from contextlib import suppress
from typing import Any

from hil.core.errors import BenchError

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_MAX_STALE_LINES = 20
_MAX_ERRORS = 20
_DRAIN_MS = 20

Question = tuple[str, str]  # and the pattern that its answer must have


class Session:
    def __init__(
        self,
        resource: str,
        *,
        backend: str,
        line_end: str,
        timeout_s: float,
        greeting: tuple[Question, Question],
    ) -> None:
        self._resource, self._backend, self._line_end = resource, backend, line_end
        self._timeout_ms, self._greeting = round(1000 * timeout_s), greeting
        self._visa: Any = None

    def open(self) -> list[str]:
        """Gives the answers to the greeting's two questions.

        A serial line can still deliver an old answer after it is opened again, so lines are dropped
        until those two come in a row. `clear()` is not used: it spins once the peer has closed.
        """
        import pyvisa

        answers = []
        try:
            self._visa = pyvisa.ResourceManager(self._backend).open_resource(
                self._resource,
                read_termination="\n",
                write_termination=self._line_end,
                encoding="latin-1",
                timeout=self._timeout_ms,
                open_timeout=self._timeout_ms,
            )
            for question, form in self._greeting:
                self._visa.write(question)
                lines = (self._visa.read().strip() for _ in range(_MAX_STALE_LINES))
                if (
                    answer := next((line for line in lines if re.fullmatch(form, line)), None)
                ) is None:
                    raise ValueError(f"it gives no sensible answer to {question}")
                answers.append(answer)
            self._visa.timeout = _DRAIN_MS
            with suppress(pyvisa.VisaIOError):
                for _ in range(_MAX_STALE_LINES):
                    self._visa.read()
            self._visa.timeout = self._timeout_ms
        except (
            Exception
        ) as error:  # pyvisa-py raises bare ones, and only on first use of a dead port
            self.close()
            raise BenchError(
                f"cannot reach {self._resource}: {str(error).rstrip('.')}. Check its power, "
                "its address and `kind`"
            ) from None
        return answers

    def close(self) -> None:
        visa, self._visa = self._visa, None
        if visa is not None:
            with suppress(Exception):
                visa.close()

    def ask(self, question: str, form: str) -> str:
        """After any trouble the connection is dropped, since the answer may still be on its way."""
        import pyvisa

        if self._visa is None:
            self.open()
        try:
            answer = str(self._visa.query(question)).strip()
        except (pyvisa.Error, OSError) as error:
            self.close()
            raise BenchError(f"no answer to {question}: {str(error).rstrip('.')}") from None
        if not re.fullmatch(form, answer):
            self.close()
            raise BenchError(f"it answered {question} with {answer[:60]!r}")
        return answer

    def number(self, question: str) -> float:
        return float(self.ask(question, NUMBER))

    def is_on(self, question: str) -> bool:
        return self.ask(question, r"(?i)\+?[01]|ON|OFF").upper() in ("1", "+1", "ON")

    def tell(self, command: str) -> None:
        """A SCPI command, which says nothing itself of whether it worked."""
        self.ask(
            f"*CLS;{command};*OPC?", r"\+?1"
        )  # one message: a write and then a query cost 40 ms
        errors: list[str] = []
        while len(errors) < _MAX_ERRORS and int(
            (error := self.ask(":SYST:ERR?", r"[-+]?\d+(,.*)?")).split(",")[0]
        ):
            errors.append(error)
        if errors:
            raise BenchError(f"it refused {command}: {'; '.join(errors)}")
