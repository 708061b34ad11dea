"""Units as people write them. They are recognised and compared, and never converted."""

import re
import unicodedata
from collections.abc import Mapping

NO_DIMENSION = "-"
# Each entry is a symbol, followed by its other spellings.
_UNITS = """
    m=meter=metre mm=millimeter=millimetre cm=centimeter=centimetre km=kilometer=kilometre dm nm pm
    \u03bcm=um=micron=micrometer=micrometre Å in=inch=inches ft=foot=feet yd mi=mile mil nmi ha
    kg=kilogram g=gram mg \u03bcg=ug ng t=tonne ton kt Mt lb=lbs=lbm=pound oz slug Da kDa
    s=sec=second ms=msec=millisecond \u03bcs=us ns ps fs min=minute h=hr=hour d=day week month
    a=yr=year Hz=hertz kHz MHz GHz THz rpm rev cycle count pc
    N=newton mN \u03bcN=uN kN MN daN kgf lbf kip N·m=Nm N·mm=Nmm kN·m=kNm N·s=Ns
    Pa=pascal mPa hPa kPa MPa GPa bar barg bara mbar atm psi psia psig ksi Torr mmHg P cP cSt
    J=joule mJ \u03bcJ=uJ nJ pJ fJ kJ MJ GJ Wh kWh MWh GWh TWh eV meV keV MeV GeV cal kcal Btu
    W=watt mW \u03bcW=uW nW kW MW GW kWp hp VA kVA MVA var kvar
    V=volt mV \u03bcV=uV nV kV A=amp=ampere mA \u03bcA=uA nA pA kA Ah mAh C S mS \u03bcS=uS
    Ω=ohm mΩ=mohm kΩ=kohm MΩ=Mohm F mF \u03bcF=uF nF pF fF H mH \u03bcH=uH nH T=tesla mT G Wb
    K=kelvin mK °C=degC=celsius °F=degF=fahrenheit °=deg=degree rad=radian mrad sr
    L=l=liter=litre mL=ml \u03bcL=uL cc gal gpm cfm sccm mph km/h=kph=kmh kn=knot
    mol mmol \u03bcmol=umol kmol M mM \u03bcM=uM nM equiv=eq wt vol wt% vol% mol% ppm ppb pu %=percent=pct ‰
    dB dBA dBm dBi dBc lm lx cd Gy Sv Bq HV HB HRC bit B=byte kB MB GB TB KiB MiB GiB px
    $=USD=dollar €=EUR=euro £=GBP ¥ JPY CNY CHF CAD AUD INR SEK NOK DKK ct=cent
    k$=kUSD M$=MUSD k€=kEUR M€=MEUR CO=COe=COeq kgCO tCO e
"""
_SYMBOLS = {
    spelling: entry.split("=")[0] for entry in _UNITS.split() for spelling in entry.split("=")
}
_SAME = {"N/mm2": "MPa", "N/m2": "Pa", "kN/mm2": "GPa", "°·C": "°C", "°·F": "°F", "1": NO_DIMENSION}
_WORD = re.compile(r"(?:[^\W\d_]|[°%‰$€£¥])+")


def plain_text(text: str) -> str:
    """One spelling for characters that look alike, and for all spaces."""
    # Keyboards offer an ordinal mark or a ring for the degree sign. NFKC would make the first an o.
    with_degrees = re.sub("[\u00ba\u02da]", "°", text)
    return " ".join(unicodedata.normalize("NFKC", with_degrees).split())


def normal_unit(text: str) -> str:
    """One spelling for each unit, so that N/mm², N/mm^2 and MPa compare equal."""
    text = plain_text(text).replace("\u2212", "-")
    text = re.sub(r"^\[(.*)\]$|^\(([^()]*)\)$", r"\1\2", text).strip()
    text = re.sub(r"\^|\*\*", "", text)
    text = re.sub(r" ?/ ?| per ", "/", text)
    text = re.sub(r"[ *·⋅•\u2219\u00d7]+|[-.](?=[^\W\d])", "·", text)
    text = _WORD.sub(lambda word: _symbol(word[0]) or word[0], text)
    return _SAME.get(text, text)


def unit_in(units: Mapping[str, str], name: str) -> str:
    """The unit of a name among units by name, or an empty text. An entry has that of its vector."""
    vector = name.partition("[")[0]
    return units.get(name) or units.get(vector, "")


def shown_unit(units: Mapping[str, str], name: str) -> str:
    """The `unit_in` these units that is worth showing: none for a quantity without a dimension."""
    unit = unit_in(units, name)
    return "" if normal_unit(unit) == NO_DIMENSION else unit


def is_unit(text: str) -> bool:
    """Whether text is a known unit, such as kg, 1/s or EUR/batch, and no remark such as target."""
    unit = normal_unit(text)
    numerator = unit.partition("/")[0]
    words = _WORD.findall(numerator)
    if re.match(r"[-+]?[\d.]", unit) and not unit.startswith("1"):
        return False  # a quantity, and no multiple such as 1000 kg
    if not words:
        return unit == NO_DIMENSION or numerator == "1"
    return all(_symbol(word) for word in words) and not unit.lower().startswith(("w/o", "n/a"))


def _symbol(word: str) -> str | None:
    """The symbol of a unit that may be in the plural or in another case."""
    if word in _SYMBOLS:
        return _SYMBOLS[word]
    folded = word.casefold()
    found = _BY_FOLDED.get(folded, set())
    if not found and len(word) > 2:
        found = _BY_FOLDED.get(folded.removesuffix("s"), set())
    if len(found) > 1:
        return word  # MPA is a unit, but nothing says which: mPa or MPa
    return next(iter(found), None)


def _by_folded_spelling() -> dict[str, set[str]]:
    symbols: dict[str, set[str]] = {}
    for spelling, symbol in _SYMBOLS.items():
        symbols.setdefault(spelling.casefold(), set()).add(symbol)
    return symbols


_BY_FOLDED = _by_folded_spelling()
