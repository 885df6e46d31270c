"""The order of a scan: the likely addresses with each setting until one answers, and then every address."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from opcbridge.commissioning.names import Mistake
from opcbridge.commissioning.scan.candidates import ADDRESSES, DIRECT_ADDRESS, Candidate, likely_addresses
from opcbridge.commissioning.scan.findings import Findings, Found
from opcbridge.commissioning.scan.probing import AddressProber, LinkDown, setting_of
from opcbridge.commissioning.scan.recognising import recognise
from opcbridge.control.access import Trace
from opcbridge.modbus.links import Link, TcpLink


class Options(NamedTuple):
    units: Sequence[int] | None = None
    timeout: float = 0.05
    all_settings: bool = False


class Listener(NamedTuple):
    """Callbacks that report a scan's progress."""

    on_stage: Callable[[str, int], None] = lambda *_: None
    """Gets a title and how many addresses the stage has."""
    on_hailed: Callable[[], None] = lambda: None
    on_found: Callable[[Found], None] = lambda _: None
    trace: Trace | None = None


class Search:
    """Runs a scan over the candidate links, and recognises each unit that answers."""

    def __init__(self, candidates: Sequence[Candidate], options: Options, listener: Listener) -> None:
        self.findings = Findings()
        """Always up to date, so that a search that is cancelled can still report what it has found."""
        self._candidates = candidates
        self._options = options
        self._listener = listener
        self._timeout = options.timeout
        self._alive: list[Link] = []
        self._network = isinstance(candidates[0].link, TcpLink)
        if not self._network and DIRECT_ADDRESS in (options.units or ()):
            raise Mistake(f"--units: {DIRECT_ADDRESS} is an address on Modbus TCP alone")

    async def run(self) -> None:
        findings = self.findings
        for link, usual in self._candidates:
            # On a serial line the other factory settings are tried even after a find, because devices with different
            # ones may share a cable. A network host speaks only one protocol, so the first that works is enough.
            if self._alive and (self._network or not (usual or self._options.all_settings)):
                continue
            await self._scan_link(link, likely=True)
            if self._network and link not in findings.hailed:
                break
        for link in self._links_for_full_scan():
            if not (self._network and self._alive and link not in self._alive):
                await self._scan_link(link, likely=False)
        findings.complete = True

    def _links_for_full_scan(self) -> list[Link]:
        findings = self.findings
        usable = [one for one in self._candidates if one.link in findings.hailed and one.link not in findings.faults]
        chosen = [link for link, usual in usable if usual or self._options.all_settings]
        return list(dict.fromkeys([*self._alive, *chosen])) or [one.link for one in usable[:1]]

    def _addresses(self, link: Link, likely: bool) -> list[int]:
        first, requested = likely_addresses(link), self._options.units
        if requested is not None:
            allowed = [unit for unit in requested if unit != DIRECT_ADDRESS or not link.wire]
            first = sorted(allowed, key=lambda unit: unit not in first)[: len(first)]
        done = self.findings.hailed.get(link, set()) | self.findings.units()
        return [unit for unit in (first if likely else ADDRESSES if requested is None else allowed) if unit not in done]

    async def _scan_link(self, link: Link, likely: bool) -> None:
        findings, addresses = self.findings, self._addresses(link, likely)
        if not addresses or any(found.every_unit and found.gave_data for found in findings.found):
            return
        self._listener.on_stage(f"{setting_of(link)}, {'likely' if likely else 'other'} addresses", len(addresses))
        prober = AddressProber(link, self._timeout, self._listener.trace)
        try:
            async with prober:
                findings.hailed.setdefault(link, set())
                await self._probe_all(prober, addresses, likely)
        except LinkDown as error:
            findings.faults[link] = str(error)
        finally:
            self._timeout = prober.timeout
            findings.echoes |= prober.echoes
            findings.gateway |= prober.gateway
            findings.garbled |= {link} if prober.garbled else set()
            if link not in self._alive and (prober.gateway or any(found.link == link for found in findings.found)):
                self._alive.append(link)

    async def _probe_all(self, prober: AddressProber, addresses: list[int], likely: bool) -> None:
        timeout = 2 * self._options.timeout if likely else None
        for address in addresses:
            self.findings.hailed[prober.link].add(address)
            answered = await prober.probe(address, timeout)
            self._listener.on_hailed()
            if (answered and not await self._identify(prober, address)) or not await self._identify_late_units(prober):
                return
        # Some devices ignore the first request on a connection.
        for address in dict.fromkeys([addresses[0], *prober.dropped]):
            if address not in self.findings.units() and await prober.probe(address, timeout):
                await self._identify(prober, address)
        if self._network or not likely or self._options.units:
            await prober.wait_for_late_replies()
        await self._identify_late_units(prober)

    async def _identify_late_units(self, prober: AddressProber) -> bool:
        while prober.late_units:
            address = prober.late_units.popleft()
            if address not in self.findings.units() and not await self._identify(prober, address):
                return False
        return True

    async def _identify(self, prober: AddressProber, address: int) -> bool:
        """Recognise the unit and add it to the findings. Returns whether there can be more to find."""
        interview = prober.interview(address)
        identity = await recognise(address, interview)
        new = Found(prober.link, identity, [address], interview.refusals, interview.gave_data, prober.slowest)
        new.shaky = interview.unanswered > 0
        entry = self.findings.add(new)
        if entry is new:
            self._listener.on_found(new)
        # Some gateways answer with an exception of their own for an absent unit, and have real ones behind them.
        return not (entry.every_unit and entry.gave_data)
