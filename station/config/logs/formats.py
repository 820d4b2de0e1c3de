"""The formats of logs, as tables: how to recognise each, and its column names, units and sign.

A name is a heading without its unit, in lower case, with only its letters and digits. Where two columns
fit one quantity, the name that is listed first wins. `COMMON_NAMES` serves every format, after its own.
"""

from dataclasses import dataclass, field

# The quantities that a column can hold. A counter is the cycler's own count of charge.
COMMON_NAMES = {
    "time": "testtime totaltime cumulativetime elapsedtime runtime progtime elapsed testzeit gesamtzeit "
    "prufzeit versuchszeit laufzeit messzeit programmzeit tempstotal tempsecoule tempsdessai tempsdetest "
    "time zeit temps duration dauer duree t uhrzeit heure",
    "step_time": "steptime schrittzeit schrittdauer tempsdetape tempsetape dureedetape dureeetape",
    "date": "unixtime datetime dateandtime timestamp absolutetime realtime datumzeit datumuhrzeit "
    "datumunduhrzeit zeitstempel horodatage dateheure dateetheure date datum",
    "voltage": "voltage cellvoltage batteryvoltage terminalvoltage potential spannung zellspannung "
    "zellenspannung batteriespannung akkuspannung klemmenspannung tension tensioncellule tensionbatterie "
    "volts volt vol vbat vbatt ubat ubatt vcell u v",
    "current": "current cellcurrent batterycurrent strom stromstarke zellstrom batteriestrom courant "
    "intensite amps amp cur ibat ibatt i",
    "step": "stepcount stepindex stepnumber stepno stepid step schritt schrittnummer schrittnr etape",
    "cycle": "cycle cycleindex cyclenumber cyclecount cycleno cycleid zyklus zyklusnummer",
    "mode": "steptype stepname mode state status kind modus zustand betriebsart etat",
    "counter": "capacity charge cap kapazitat ladung capacite q",
    "charge_counter": "chargecapacity chargingcapacity charged ladekapazitat",
    "discharge_counter": "dischargecapacity dischargingcapacity discharged entladekapazitat",
    "temperature": "casetemperature celltemperature surfacetemperature batterytemperature celltemp "
    "zelltemperatur temperaturecellule temperature temperatur temp temperature1 temp1 t1 t",
    "ambient": "ambienttemperature ambienttemp ambient chambertemperature roomtemperature tamb "
    "umgebungstemperatur umgebung raumtemperatur kammertemperatur temperatureambiante ambiante",
}

# How a mode column says which way the current flows. Each is matched against a whole word.
DISCHARGE_WORDS = r"d|dis|dch|dsch|dchg|dischg|ela|discharg\w*|entlad\w*|decharg\w*"
CHARGE_WORDS = r"c|cha|chg|chrg|lad|charg\w*|lade\w*|ladung|auflad\w*|recharg\w*"
REST_WORDS = r"r|pau|pause|rest|wait|idle|ocv|ruhe|repos"


@dataclass(frozen=True)
class Format:
    """One maker's layout."""

    name: str
    marks: tuple[str, ...] = ()  # it is this format if the headings have all the names in one of these
    banner: str = ""  # or if this pattern is found above the headings
    names: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)  # for headings that have none
    sign: str | None = "charge-positive"  # None where the file's mode column or its voltage must show it
    start: str = ""  # finds the start of the test in the text above the headings
    length: str = ""  # finds how long it lasted, in seconds or as h:mm:ss
    millivolts_as_volts: bool = False  # some versions write millivolts under a heading in volts


_SI = {"time": "s", "step_time": "s", "voltage": "V", "current": "A"}

TABLE = Format("table", sign=None)
STATION = Format(
    "Nickel Station",
    marks=("cyclecount stepcount kind charged discharged",),
    names={"test": "test", "void": "void", "simulated": "simulated", "cell": "cell"},
)
BDF = Format(
    "Battery Data Format",
    names={"void": "void", "simulated": "simulated", "temperature": "surfacetemperaturet1 temperaturet1"},
)
NEWARE = Format(
    "Neware",
    marks=("datapoint totaltime", "datapoint cumulativetime", "datapoint steptype", "recordid realtime"),
    names={
        "step_time": "time relativetime",
        "charge_counter": "chgcap capacitancechg",
        "discharge_counter": "dchgcap capacitancedchg",
        "temperature": "aux1temperature",
    },
)
CBA = Format(
    "West Mountain CBA",
    banner="Tested Capacity|Test Total Time",
    names={"cell": "test"},
    units=_SI,
    sign="discharge-positive",
    start=r"(?:DateStarted |Test Total Time\s+)(\S+T\S+|\S+ [0-9:]+)",
    length=r"(?:TestTime|\(hh:mm:ss\):) ([0-9]{1,9}(?::[0-9]{2}){0,2})",
)
ZKETECH = Format("ZKETECH", banner=r"\*Step\W+Mode", sign=None)

FORMATS = (
    STATION,
    NEWARE,
    CBA,
    ZKETECH,
    Format(
        "Arbin",
        marks=("datapoint testtime stepindex",),
        names={"temperature": "auxtemperature1 auxtemperature"},
        units=_SI,
    ),
    Format(
        "Maccor",
        marks=("rec cyc", "rec cyclec", "rec dpttime"),
        names={
            "time": "testtime test",
            "step_time": "steptime",
            "date": "dpttime",
            "cycle": "cyc cyclec cyclep",
            "mode": "md",
            "temperature": "evtemp",
        },
        units={"voltage": "V", "current": "A"},
        sign=None,  # its export can be set to leave the sign out
        millivolts_as_volts=True,
    ),
    Format(
        "BioLogic",
        marks=("ns ewe", "ns ecell"),
        banner="(EC|BT)-Lab ASCII",
        start="Acquisition started on : (.+)",
        names={
            "voltage": "ecell ewe",
            "step": "ns",
            "counter": "qqo",
            "charge_counter": "qcharge",
            "discharge_counter": "qdischarge",
        },
    ),
    Format(
        "BaSyTec",
        marks=("dataset line command",),
        banner="(?i)basytec",
        start="Start of Test: (.+)",
        names={"step": "line", "step_time": "tstep", "mode": "command", "cycle": "cyccount", "counter": "ah"},
    ),
    Format(
        "Digatron",
        marks=("progtime status", "progzeit status", "schritt zustand programmdauer"),
        names={"time": "progzeit programmdauer", "date": "zeit", "counter": "ahaccu ahakku"},
    ),
    Format(
        "Landt",
        marks=("channelindex stepname", "datetimeisostring"),
        names={"date": "datetimeisostring"},
    ),
    Format("Novonix", marks=("runtime potential stepnumber",), banner="Novonix"),
)

# Headings that are a unit and nothing else, or whose name alone misleads: the quantity and unit of each.
WHOLE_HEADINGS = {
    "volts": ("voltage", "V"),
    "mvolts": ("voltage", "mV"),
    "amps": ("current", "A"),
    "mamps": ("current", "mA"),
    "amphr": ("counter", "Ah"),
    "mamphr": ("counter", "mAh"),
    "seconds": ("time", "s"),
    "minutes": ("time", "min"),
    "hours": ("time", "h"),
    "stepsec": ("step_time", "s"),
    "stepmin": ("step_time", "min"),
}
# The format's two sets of required headings.
BDF_HEADINGS = (
    {"Test Time / s", "Voltage / V", "Current / A"},
    {"test_time_second", "voltage_volt", "current_ampere"},
)
