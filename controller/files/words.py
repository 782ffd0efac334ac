"""Regular expressions for the words by which column headings are recognised, in several languages."""

import re
import unicodedata
from functools import lru_cache

START = r"start\w*|from|begin\w*|von|anfang|van|debut|desde|inicio|inizio|fra|fran"
END = (
    r"end|ends|ended|ending|end(?:time|date|e|zeit)|to|until|till|bis|tot|einde?|fin|hasta|fim|fine|til|slut"
)
HOUR_WORDS = r"hours?|hr|he|stunde|heure|hora|ora|uur|timme|godzina"
TIME_WORDS = (
    r"time|times|timestamp|date|datetime|day|ts|dt|epoch|unix|utc|when|period|mtu|\w*zeit|zeit\w+"
    rf"|datum|tag|fecha|data|dato|tijd|tid|horodat\w+|measured on|{HOUR_WORDS}|{START}|{END}"
)
TIME = rf"{TIME_WORDS}|created|arrival|departure"
"""`TIME_WORDS`, plus the names of events that can head a column of times by themselves."""
AFTER_A_SWAP = r"depart\w+|left|closed|finish\w*|completed?|done|charged|ready|full|unplugged"
NOT_THE_ROWS_TIME = r"updated?|published|issued|modified|exported|fetched|retrieved"
RECORD_KEEPING = rf"{NOT_THE_ROWS_TIME}|created"
TOTAL = r"(?:sub)?totals?|sum|summe|gesamt\w*|somme|totaal|totale|suma|average|avg|mean|mittelwert|min|max"
PRICE = (
    r"\w*(?:price|prices|preis|preise|prijs|pris)|prix|precio|prezzo|preco|cena|hinta|rate|tariff?|lmp|rrp"
)
POWER = (
    r"power|pv|solar|pac|p ac|production|generation|yield|output|\w*leistung|\w*erzeugung|ertrag|puissance"
    r"|potencia|potenza|vermogen"
)
WEATHER = r"\w*radia\w+|\w*strahlung|ghi|dni|dhi|poa|m2|temp\w*|wind|cloud\w*|g[bdr]? i|h sun|t2m|ws10m"
DEMAND = r"consumption|load|demand|usage|volume|verbrauch|import"
UNIT = r"units?|einheit|unite|unidad|uom"
CURRENCY = r"currency|wahrung|devise|moneda|valuta"
ZONE = r"time ?zone|tz|zeitzone"


def plain(text: str) -> str:
    """Reduce text to lower-case words without accents or signs: `Start_(CET)` gives `start cet`.

    Words in camel case are split, and only the first 300 characters count.
    """
    return _plain(text[:300])


@lru_cache(maxsize=1024)
def _plain(text: str) -> str:
    letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    letters = re.sub(r"(?i)[km]wh?|öre", lambda unit: unit[0][0] + unit[0][1:].lower(), letters)
    letters = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", letters)
    return " ".join(re.findall(r"[^\W_]+", letters.casefold()))


def says(text: str, words: str) -> bool:
    """Whether the regular expression `words` matches whole words anywhere in the text.

    The text is first reduced to lower-case words without accents or punctuation.
    """
    return re.search(rf"\b(?:{words})\b", plain(text)) is not None


def heads_times(heading: str) -> bool:
    """Whether the heading names a column of times.

    `Day-ahead price` and `Power to grid` do not, although they contain time words and their numbers could
    pass for a spreadsheet's dates.
    """
    return says(heading, TIME) and not says(heading, f"{PRICE}|{POWER}|{ZONE}|[km]?wh?")


def heads_ends(heading: str) -> bool:
    """Whether the heading names the end of a period, and not its start."""
    return says(heading, END) and not says(heading, START)


def matches_whole(text: str, words: str) -> bool:
    """Whether the regular expression `words` matches the whole text.

    The text is first reduced to lower-case words without accents or punctuation.
    """
    return re.fullmatch(words, plain(text)) is not None
