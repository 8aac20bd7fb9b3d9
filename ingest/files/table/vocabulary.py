"""The words by which headings and labels are recognised. Each pattern is for the output of `words`."""

import re


def _any(alternatives: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{alternatives})\b")


def _only(alternatives: str) -> re.Pattern[str]:
    return re.compile(rf"^(?:{alternatives})$")


TIME = _any(
    r"\w*time\w*|\w*date|\w*datum\w*|\w*zeit\w*|\w*tijd\w*|\w*stamp|horodate|fecha|data|hora|heure|ora|dia|giorno|jour"
    r"|day|tag|dag|ts|dt|t|utc|gmt|epoch|unix|mtu|period\w*|interval\w*|start\w*|from|begin\w*|end|when|at|on|hour"
)
START = re.compile(r"start|begin|\b(from|debut|van|von|ab|desde|inicio|inizio|dalle|hb|fra)\b")
END = re.compile(
    r"\b(end|ends|ending|ended|until|to|thru|stop|fin|fine|bis|tot|ende|hasta|alle|he|til)\b"
    r"|end(time|date|zeit|datum)|(interval|period|hour|time|date)end|\beind"
)
NOT_THE_TIME = re.compile(
    r"updat|creat|revis|modif|insert|publish|publicat|issued|upload|ingest|receipt|received (at|on|time|date)|install"
    r"|export(ed)? (at|on|time|date)|generated|bill(ing)? (period|date|start|end)|sunrise|sunset|\b(peak|max\w*)\b"
)


YEAR = _only(r"year|yr|yyyy|jahr|jaar|annee|ano|anno")
MONTH = _only(r"month|mon|mo|mm|monat|maand|mois|mes|mese")
DAY = _only(r"day|dy|dd|tag|dag|jour|dia|giorno")
HOUR = _only(
    r"(\w+ )?(hour|hr|hh|he|stunde|uur|heure|hora|ora)"
    r"( ?(ending|end|beginning|starting|start|of day))?( \w{2,3}| 1 24)?"
)
MINUTE = _only(r"minute|min|mi|minuto|minuut")
SECOND = _only(r"second|sec|ss")
PERIOD = _only(r"(\w+ ?)?(period|periodo|periode|interval|sp|slot|half hour|quarter)( (no|number|id|#))?")
CLOCK = _only(r"(\w+ )?(time|uhrzeit|zeit|tijd|hhmm|hr mn)( \w+)?")
CALENDAR = _only(
    r"week( ?day)?|day ?(of ?(the )?(week|year|month)|type)|dow|doy|quarter|season|opr (hr|interval)"
)
DURATION = _only(r"(\w+ )?(duration|length|dauer|duur|duree|pas|interval|resolution)( (in|en))?( \w+)?")
ZONE = re.compile(r"time ?zone|zeitzone|\btz\b|(utc|gmt) ?offset(?! sec)")
UNIT = _only(r"(\w+ )?(units?|uom|unite|einheit|eenheid|unidad|unita|unit of measure\w*)( (name|code|type))?")
STATUS = re.compile(r"status|qualit|\bflags?\b|\bnotes?\b|estimat|reliab|validat|\bqc\b|remark|comment")
TRUSTED_STATUS = re.compile(r"qualit|reliab")
IDENTIFIER = re.compile(
    r"(\b(id|uid|uuid|no|nr|num|number|code|account|serial|sequence)|#)$"
    r"|^(pos|group|record|row|line|index)$"
    r"|^(ptid|mprn|mpan|esiid|nmi|ean|prm|pdl|pod|cups|unnamed \d+|\w*nummer|zip|postcode|utility service address)$"
)
IDENTITY = _any(
    r"name|id|uid|meter|point|tag|entity|node|channel|register|direction|sensor|series|device|object|variable"
    r"|parameter|metric|measurement|field|building|site|location|zone|area|region|nmi|mpan|mprn|esiid|ean|suffix|phase"
)
NO_IDENTITY = re.compile(
    r"\b(dst|fold|repeated|summer|season|week ?day|day|dow|month|holiday|tou|tariff?|tarief|rate|period|peak|band)\b"
    r"|dstflag"
)
STAMP = _any(r"excel (time|date)|epoch|unix ?time|time ?stamp")
MULTIPLIER = _any(r"multiplier|\w*faktor|[cpv]t ratio|meter constant")
ANY_UNIT = _only(
    r"((reading|value|usage|energy|data) )?(units?|uom|unite|einheit|eenheid|unidad|unita|unit of \w+)"
)
PROSE = _any(r"code|msg|source|updated|description|omschrijving|text|message|address|reason")
PLAIN_VALUE = _only(
    r"((read|meter|present|interval|raw) )?(values?|val|v|y|volume|quantity|amount|reading|state|wert|valeur|waarde"
    r"|valor|valore|data)( \w+)?|[km]?wh?|"
)
SLOT = re.compile(
    r"(?:h|he|hr|hour|hour ending|hh|p|sp|period|interval|int|q|t|kwh|kw|value|stunde|ora|hora)?"
    r" ?(\d{1,3})(?: ?(?:h|[ab]))?(?: [km]?wh?)?"
)
CHANNEL_KIND = _only(r"counter|analog|status")
TARIFF_BAND = _any(r"day|night|dag|nacht|jour|nuit|(off |on |mid )?peak|shoulder|normaal|dal|ht|nt|hp|hc")

LOST = _any(r"fault|down|stale|null|disabled|unreliable|bad|invalid|error|missing|offline|no data")
ESTIMATED = re.compile(
    r"(?<!not )estim|substitu|geschat|ersatz|interpol|\b(filled|uncertain|questionable|overridden|unusual)\b|^e$"
)
STATUS_WORD = _only(r"ok|good|reliable|valid|validated|actual|read|normal")
