"""What a column's heading says that it holds."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Words:
    """A pattern for a heading, in which words are in small letters and joined by hyphens."""

    pattern: str

    def __contains__(self, heading: object) -> bool:
        parted = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", str(heading)).lower()
        return bool(re.fullmatch(self.pattern, "-".join(re.findall(r"[^\W_]+|[#%]", parted))))


def _anywhere(words: str) -> Words:
    return Words(rf"(.*-)?({words})(-.*)?")


_SYSTEM = r"((epi|epidemiological|mmwr|cdc|iso|calendar|kalender|melde|report|reporting)-?)?"
_NUMBER = r"(-(no|nr|num|number|#))?"
_UNITS = (
    r"t|time|zeit|dates?|datum|fecha|days?|tag|jour|d[ií]a|(epi-?)?weeks?|woche|hours?|months?|step"
)
_YEAR = r"year|yr|jahr|ann[ée]e|a[ñn]o"
_WEEK = rf"(({_YEAR})-?)?{_SYSTEM}(weeks?|wk|woche|kw|semaine|semana){_NUMBER}"
_MONTH = rf"(({_YEAR})-?)?(months?|monat|mois|mes){_NUMBER}"

YEAR = Words(rf"{_SYSTEM}({_YEAR})")
WEEK = Words(rf"{_WEEK}(-of-.*)?|yw|yyyyww")
MONTH = Words(rf"{_MONTH}(-of-.*)?|ym|yyyymm")
DAY = Words(r"day|tag|jour|d[ií]a")
DATE = _anywhere(r"dates?|\w*datum|fecha|onset")
BEGINNING = _anywhere(r"(week)?(begin|start|commenc)\w*|\w*beginn|from|w-c")
ENDING = _anywhere(r"(week)?(end|ending|ended)|w-e")
CDC = _anywhere(r"(mmwr|cdc|epi)(week|year)?")
TIME = Words(rf"({_UNITS})(-.*)?|{_WEEK}|{_MONTH}")
ONLY_TIME = Words(rf"({_UNITS})(-(no|nr|number|index|of|since|#|in-\w+|{_UNITS}|[dh])(-.*)?)?")

AGE = Words(r"((patient|case)-)?(age|âge|alter|edad)(-(in-)?(years?|yrs?|y|months?|at-.*))?")
SERIAL = Words(r"((case|patient|record|row)-?)?id|(case|patient)(-(no|nr|number))?|#")
COORDINATE = Words(r"lat|latitude|lon|long|longitude")
CODE = Words(rf"(.*-)?(id|uid|fips|code\d?|zip|insee)|{COORDINATE.pattern}")
COUNT = _anywhere(r"n|cases|counts?|deaths|total|ill|infected|confirmed|anzahl|f[äa]lle|cas|casos")
NEW = _anywhere(
    r"new\w*|neue?\w*|nouveaux|nuevos|nuovi|daily|weekly|inc|incidence|incident|inzidenz|onsets?"
    r"|admissions|increase"
)
SO_FAR = _anywhere(r"cum|cumul\w*|kumul\w*|acumul\w*")
RATE = _anywhere(r"%|percent\w*|pct|rate|per-?(100\w*|million|thousand|capita)|inc100")

SUMMARY = Words(r"(grand-)?(totals?|sum|summe|gesamt\w*|mean|average|sources?|notes?)(-.*)?")
EVERYONE = Words(
    r"(grand-total|total|all)(-(ages|regions|sexes|people|persons|population))?"
    r"|both(-sexes)?|(ins)?gesamt|overall"
)
