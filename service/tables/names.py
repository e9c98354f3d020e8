"""What a heading or a label suggests. No list is complete, so `evidence` judges the figures too.

Words are written without case or accents, in English, German, French, Spanish, Italian,
Portuguese, Dutch and a few more, beside the abbreviations of the catastrophe platforms.
"""

import re
from collections.abc import Callable

from service.tables.wording import key, vocabulary, words

_NUMBERING = "id|no|nr|num|number|numero|nummer|n|#|index|idx|key|ref|code|of|de|du|del|nod|numerod"
_LONGEST_KEY = 40


def _any(text: str) -> str:
    return "|".join(text.split())


def _identifier(things: str, qualifiers: str = "") -> Callable[[str], bool]:
    """A test for keys that name one of these things and no more: 'Sim no.', not 'Sim loss'."""
    before = "|".join(filter(None, [_NUMBERING, _any(qualifiers)]))
    after = f"{_NUMBERING}|{_any(things)}|s"
    pattern = re.compile(f"({before}){{0,3}}({_any(things)})({after}){{0,3}}")
    return lambda key: len(key) <= _LONGEST_KEY and pattern.fullmatch(key) is not None


_YEARS = """year yr ay uy uwy yoa season jahr annee exercice saison ano anio ejercicio anno jaar
    rok yil tahun 年 年度 年份 год"""
_SIMULATIONS = """period sim simul simulation trial iteration iter scenario scen run draw path
    sample replicate replication realisation realization periode lauf durchlauf szenario pfad
    tirage essai periodo simulacion iteracion escenario ensayo simulazione iterazione simulatie
    simulacao cenario"""
_OF_A_YEAR = """accident underwriting uw policy calendar cal loss event occ occurrence origin model
    catalog catalogue stochastic synthetic simulated mc projection treaty schaden anfall"""
is_year = _identifier(_YEARS, _OF_A_YEAR)
is_period = _identifier(f"{_YEARS} {_SIMULATIONS} simulee simulado survenance", _OF_A_YEAR)
is_event = _identifier(
    """event evt occurrence occ rupture rup ereignis evenement evento gebeurtenis eid evid stormid
    stormno quakeid catid""",
    "cat model catalog source stochastic schaden",
)
is_line_column = _identifier(
    """line lob business class cob sparte branche ligne ramo linea negocio name""",
    "business product reserving risk",
)
"""Headings under which each row names its line. `name` stands in it for 'Line name'."""
is_part_column = _identifier(
    """segment peril perilset region zone country state territory account acc policy contract
    treaty layer portfolio port entity unit division product location loc summary coverage cover
    cedant gefahr land segmento peligro pays pais garantie name geography exposureattribute""",
    "business sub",
)
"""Headings of labels that divide a loss into parts, which add up."""
is_account_column = _identifier(
    "account acc candidate submission contract policy cedant insured treaty name", "ref"
)
"""Headings under which each row names the candidate that it belongs to."""
is_option_column = _identifier(
    "option program programme structure strategy alternative variante opcion name", "reinsurance ri"
)
is_calendar_part = _identifier(
    """day doy dayofyear month quarter qtr week hour minute tag monat quartal jour mois trimestre
    dia mes giorno mese dag maand""",
    "occ event loss julian start",
)
is_code = _identifier(
    """model modell modele modelo peril perilset region zone country state summary type category
    source rank rang seed seq sequence rlz ses gefahr version unnamed0 indexlevel0""",
    "event loss sub catalog",
)
is_development = _identifier(
    """development dev lag age maturity delay valuation evaluation abwicklung abwicklungs
    entwicklung developpement desarrollo sviluppo year yr period month quarter jahr annee ano"""
)

_LOSS = re.compile(
    "loss|claims?$|amount|damage|incurred|payout|perspvalue|positionvalue|schaden|schaeden|verlust"
    "|betrag|aufwand|perte|sinistre|montant|perdida|siniestr|importe|monto|perdit|sinistr"
    "|danno|schade|perda|skade|skada|szkod|hasar|убыт|损失|損失|損害"
)
_LOSS_WORDS = vocabulary("cost cout charge dano danos impact gul")
_LINES = vocabulary(
    """motor auto car mtpl fire property prop liability liab casualty marine cargo hull aviation
    energy engineering cyber credit surety health life pa wc gl home homeowners household personal
    commercial specialty agriculture crop travel pet legal workers professional kfz kraftfahrt
    kasko feuer sach haftpflicht hausrat gebaude wohngebaude transport unfall kranken incendie rc
    automobile habitation sante dommages incendio autos hogar salud transportes brand"""
)
_PARTS = _LINES | vocabulary(
    """cat catastrophe attritional large small wind windstorm storm hurricane typhoon tornado hail
    frost freeze flood quake earthquake eq wildfire terror theft building buildings contents bi
    profits structural nonstructural alae lae ulae expense expenses indemnity reserve reserves
    market operational other hagel flut erdbeben tempete grele inondation seisme granizo
    inundacion terremoto layer line lob"""
)
EXPOSURES = re.compile(
    "expos|expvalue|^(total|event)?tiv|^tsi$|sums?insured|insuredvalue|replacement|versicherungssumme"
    "|sommeassuree|valeurassuree|capitauxassures|sumaasegurada|valorasegurado"
)
PREMIUMS = vocabulary(
    """premium premiums prem gwp nwp gep nep gpi epi gnpi wp ep dwp pramie praemie beitrag beitrage
    prime primes prima primas premio premi premie"""
)
RATIOS = re.compile("lossratio|schadenquote|^[egnup]{0,2}lr%?$|siniestralidad|^(ratio)?sp%?$")
TOTALS = vocabulary(
    "total totals grandtotal subtotal sum summe gesamt totale totaal somme totalloss totallosses"
)
RETURN_PERIODS = [1, 2, 3, 4, 5, 10, 15, 20, 25, 30, 40, 50, 75, 100, 150, 200, 250, 300, 400]
RETURN_PERIODS += [475, 500, 750, 1000, 1500, 2000, 2500, 5000, 10_000, 25_000, 50_000, 100_000]
"""Those that reports usually show."""
DATES = vocabulary("date datum fecha time timestamp datetime")


def is_loss(heading: str) -> bool:
    """Whether a heading says that it holds losses, as 'GrossLoss' and 'Bruttoschaden' do."""
    return bool(_LOSS.search(key(heading)) or _LOSS_WORDS.intersection(words(heading)))


def is_plain_loss(heading: str) -> bool:
    """Whether a heading says loss and names no line, so that its neighbours need not be lines."""
    return is_loss(heading) and not is_line(heading)


def without_loss(word: str) -> str:
    """What a word says besides that it is a loss: 'motorlosses' says motor."""
    return "" if word in _LOSS_WORDS else re.sub(f"({_LOSS.pattern})(es|en|s|e|a|i|o)?", "", word)


def is_business(text: str) -> bool:
    """Whether a heading or label names a class of business."""
    return not _LINES.isdisjoint(words(text))


def is_line(text: str) -> bool:
    """Whether a heading or label names a class of business, a peril or another part of a loss."""
    return not _PARTS.isdisjoint(words(text))


def is_amount(heading: str) -> bool:
    return is_loss(heading) or is_line(heading)


def is_numbering(key: str) -> bool:
    """Whether a key says outright that its numbers are labels."""
    return key.endswith(("code", "flag", "id", "no", "nr", "seed", "rank", "rang", "seq", "0"))


def is_date(heading: str) -> bool:
    ending = r"(^|event|loss|occ|occurrence|claim|accident|start|end)date$|datum$"
    return (
        key(heading) in DATES
        or words(heading)[-1:] == ["date"]
        or bool(re.search(ending, key(heading)))
    )
