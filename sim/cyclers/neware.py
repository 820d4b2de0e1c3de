"""A Neware's BTS 8 Client program, on its API port."""

import re
from collections.abc import Callable
from datetime import UTC, datetime
from itertools import count
from math import inf
from pathlib import Path, PureWindowsPath
from xml.etree.ElementTree import Element, ParseError, fromstring
from xml.sax.saxutils import quoteattr

from sim.cyclers.neware_program import KINDS, NewareChannel, Test, read_program
from sim.cyclers.twin import CyclerTwin
from sim.twin import Site

EPOCH_S = 1_767_225_600  # what its computer's clock shows when the rig's shows 0
LIVE_S = 5.0  # how long it goes on giving the same live readings
UPLOAD_S = 2.0  # until a row of the log reaches the computer
STOP_S = 0.5
LARGEST_FILE = 1 << 20
_END = "#\r\n"


def _ids(port: str) -> str:
    device, unit, channel = port.split("-")
    return f'devtype="27" devid="{device}" subdevid="{unit}" chlid="{channel}"'


def _listed(rows: list[str], tag: str = "list") -> str:
    return f'<{tag} count="{len(rows)}">\r\n' + "".join(f"    {row}\r\n" for row in rows) + f"  </{tag}>"


def _clock_text(time_s: float) -> str:
    return datetime.fromtimestamp(EPOCH_S + time_s // 1, UTC).isoformat(" ")[:19]


class Neware(CyclerTwin[NewareChannel]):
    """Its channels are those of each unit that has one wired, or else of unit 1-1.

    It reads step files from this computer's disk, where `steps_folder` stands for `steps_folder_on_cycler`.
    """

    channel_class = NewareChannel
    default_a = 12.0

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.identity = self.serial
        self._units: dict[str, int] = {}  # the count of channels in each
        self._numbers = count(1)
        self._live: dict[str, tuple[float, object, str]] = {}
        self._of_each: dict[str, Callable[[NewareChannel, Element], str]] = {
            "inquire": self._inquire,
            "getchlstatus": lambda it, _: f"<status {_ids(it.port)}>{it.workstatus}</status>",
            "inquiredf": self._inquire_log,
            "start": lambda it, row: _outcome("start", it, self._start(it, row)),
            "stop": lambda it, _: _outcome("stop", it, self._stop(it)),
        }

    def is_port(self, port: str) -> bool:
        return bool(re.fullmatch("[0-9]{1,5}-[0-9]{1,3}-[1-9][0-9]{0,2}", port))

    def added(self, channel: NewareChannel) -> None:
        unit, _, number = channel.port.rpartition("-")
        self._units[unit] = max(self._units.get(unit, self.count), int(number))

    def ports(self) -> list[str]:
        units = self._units or {"1-1": self.count}
        return [f"{unit}-{index + 1}" for unit, size in units.items() for index in range(size)]

    def terminators(self, serial: bool) -> tuple[str, str]:
        return "", "\n\n" + _END

    def request_size(self, unread: str) -> int:
        return at + len(_END) if (at := unread.find(_END)) >= 0 else 0

    def answer(self, message: str) -> str | None:
        try:
            request = fromstring(message.removesuffix(_END).strip().encode("latin-1"))
            name = request.findtext("cmd", "")
            body = self._body(name, request)
        except (ParseError, LookupError, ValueError):
            return None
        name = "donwload" if name == "download" else name  # as BTS spells it
        head = '<?xml version="1.0" encoding="UTF-8"?>\r\n<bts version="1.0">\r\n'
        reply = f"{head}  <cmd>{name}_resp</cmd>\r\n  {body}\r\n</bts>"
        return reply.encode("gbk", "replace").decode("latin-1")  # its computer's code page

    def _body(self, name: str, request: Element) -> str:
        if name == "connect":
            return f"<result>ok</result><simulator>{self.serial}</simulator>"  # for any user
        if name == "getdevinfo":
            ids = (_ids(port).replace("chlid", "Channelid") for port in self.ports())
            return _listed([f'<channel ip="127.0.0.1" {each}>true</channel>' for each in ids], "middle")
        if name == "download":
            (asked,) = request.findall("download")
            return self._download(self._channel(asked), asked)
        answer = self._of_each[name]
        return _listed([answer(self._channel(row), row) for row in request.findall("list/*[@chlid]")])

    def _channel(self, row: Element) -> NewareChannel:
        port = "-".join(row.attrib[key] for key in ("devid", "subdevid", "chlid"))
        if port not in self.channels and port not in self.ports():
            raise KeyError(port)
        channel = self.output(port)
        channel.refresh()
        return channel

    def _inquire(self, channel: NewareChannel, _: Element) -> str:
        state = (len(channel.tests), channel.workstatus)
        read_s, read_state, row = self._live.get(channel.port, (-inf, None, ""))
        if channel.now_s - read_s >= (LIVE_S if read_state == state else UPLOAD_S) * self.pace:
            row = self._live_row(channel)
            self._live[channel.port] = (channel.now_s, state, row)
        return row

    def _live_row(self, it: NewareChannel) -> str:
        step, figures = 'cycle_id="1" step_type="--"', (0.0, 0.0, 0.0, 0.0, 0.0)
        if it.workstatus == "working":
            kind = KINDS[it.tests[-1].program.steps[it.index].kind]
            step = f'cycle_id="{it.cycle}" step_id="{it.index + 1}" step_type="{kind}"'
            figures = (it.reading_a(), it.counted_ah(), it.passed_wh, it.now_s - it.started_s, it.on_s)
        names = ("current", "capacity", "energy", "totaltime", "relativetime", "voltage")
        readings = [
            f'{name}="{value:.4f}"' for name, value in zip(names, (*figures, it.reading_v()), strict=True)
        ]
        readings += [
            f'T{index}="{value_c:.2f}"' for index, value_c in enumerate(self.temperatures_c(it.port), 1)
        ]
        device, _, number = it.port.split("-")
        # A real reply can give the unit as 1, whichever was asked.
        names_it = f'dev="27-{device}-1-{number}-0" barcode={quoteattr(it.test_name)}'
        return f'<inquire {names_it} {step} workstatus="{it.workstatus}" {" ".join(readings)} />'

    def _uploaded(self, channel: NewareChannel, test: Test) -> int:
        return test.count_by(channel.now_s - UPLOAD_S * self.pace)

    def _inquire_log(self, channel: NewareChannel, _: Element) -> str:
        number, rows, done = 0, 0, True
        if channel.tests:
            test = channel.tests[-1]
            number, rows = test.number, self._uploaded(channel, test)
            done = channel.is_free() and rows == len(test.times_s)
        return f'<chl {_ids(channel.port)} testid="{number}" count="{rows}">{str(done).lower()}</chl>'

    def _download(self, channel: NewareChannel, asked: Element) -> str:
        number, first, most = (int(asked.attrib[key]) for key in ("testid", "startpos", "count"))
        test = next((it for it in reversed(channel.tests) if number in (0, it.number)), None)
        rows = []
        if test:
            number = test.number
            for index in range(
                max(first - 1, 0), min(first - 1 + min(most, 1000), self._uploaded(channel, test))
            ):
                row = test.row(index)
                kind = KINDS[test.program.steps[int(row.step)].kind]
                rows.append(
                    f'<data seqid="{index + 1}" stepid="{row.step + 1:.0f}" cycleid="{row.cycle:.0f}" '
                    f'steptype="{kind}" testtime="{row.step_s * 1000:.0f}" atime="{_clock_text(row.time_s)}" '
                    f'volt="{row.voltage_v:.7g}" curr="{row.current_a:.7g}" '
                    f'cap="{row.capacity_ah:.9g}" eng="{row.energy_wh:.7g}" />'
                )
        echo = (
            f'<download {_ids(channel.port)} testid="{number}" startpos="{first}" count="{most}" auxid="0" />'
        )
        return f"{echo}\r\n  {_listed(rows)}"

    def _start(self, channel: NewareChannel, row: Element) -> bool:
        path, options = Path(row.text or ""), self.site.options
        if "steps_folder_on_cycler" in options:
            seen = PureWindowsPath(row.text or "")
            if seen.parent != PureWindowsPath(options["steps_folder_on_cycler"]):
                return False
            path = Path(options["steps_folder"], seen.name)
        try:
            if not (channel.is_free() and path.is_file() and path.stat().st_size < LARGEST_FILE):
                return False
            program = read_program(path.read_bytes())
        except (OSError, ValueError):
            return False
        if any(abs(step.current_a) > channel.max_a for step in program.steps):
            return False
        channel.begin(row.get("barcode", channel.test_name), program, next(self._numbers))
        return True

    def _stop(self, channel: NewareChannel) -> bool:
        if channel.is_free() or channel.ignores_off:
            return False
        channel.edit().stops_s = min(channel.stops_s, channel.now_s + STOP_S * self.pace)
        return True


def _outcome(name: str, channel: NewareChannel, accepted: bool) -> str:
    return f'<{name} ip="127.0.0.1" {_ids(channel.port)}>{"ok" if accepted else "false"}</{name}>'
