"""The headings by which columns are recognised, best first, in the form that `text.squeezed` gives."""

import re
from functools import lru_cache

from krimi_engine.io.text import squeezed

_HEADINGS = {
    "region": """region regionkey regioncode regionid ags ars rs kreisschluessel kreiskennziffer kreisnr
        kreiscode kkz regionalschluessel regionsschluessel amtlichergemeindeschluessel gemeindeschluessel
        kennziffer schluessel districtcode districtid districtkey nuts3 nuts3code nutsid nutscode nuts geocode
        geo fips pcode refarea regionname kreis landkreis kreisname district districtname county admin3 admin2
        admin2name adm2name municipality gemeinde bezirk province provinz provincia departement admin1
        admin1name adm1name regione state bundesland kanton gebiet raumeinheit area city stadt ort town place
        location market markt mktname""",
    "product": """product produkt productid productcode produktcode produktnr item itemcode itemid artikel
        artikelnummer artikelnr commodity commodityname cmname ware gut good goods erzeugnis productname
        produktname itemname artikelname produktbezeichnung artikelbezeichnung warenbezeichnung prodotto
        descrizioneprodotto produit producto produto article productdescription itemdescription itemdesc
        products""",
    "price": """price preis prices preise retailprice verkaufspreis einzelpreis unitprice meanprice
        averageprice avgprice durchschnittspreis mpprice prezzo prezzomedio quotazionemedia prix precio preco
        prijs""",
    "name": """name nameen bezeichnung productname produktname itemname produktbezeichnung description
        beschreibung label""",
    "name_de": "namede bezeichnungde",
    "group": """group gruppe productgroup produktgruppe warengruppe guetergruppe category kategorie division
        abteilung tipologiadiprodotto commoditycategory categoria gruppo groupe categorie grupo""",
    "coicop": "coicop coicopcode coicop2018 coicop1999 coicop18 ecoicop coicopnr seavpi seacode sea",
    "outlet_type": """outlettype storetype shoptype typeofoutlet geschaeftstyp geschaeftsart betriebstyp
        ladentyp verkaufsstellentyp berichtsstellentyp vertriebsweg""",
    "outlet": """outlet outletid outletcode outletname shop shopid shopcode shopname store storeid storecode
        storename geschaeft laden filiale berichtsstelle verkaufsstelle trader vendor retailer marketid market
        markt marketname mktname""",
    "quote_weight": "quoteweight",
    "household": "household householdid hhid hh hhno haushalt haushaltsnummer hogar menage",
    "household_weight": "householdweight hhweight hhwt samplingweight surveyweight hochrechnungsfaktor",
    "cluster": "cluster clusterid psu enumerationarea",
    "national": "national nationalprice bundeseinheitlich",
    "lon": """lon longitude lng long longitud longitudine laengengrad geolon geographischelaenge easting
        rechtswert ostwert x""",
    "lat": """lat latitude latitud latitudine breitengrad geolat geographischebreite northing hochwert
        nordwert y""",
    "date": """date datum period periode zeitraum timeperiod zeit time erhebungsdatum erhebungsmonat
        berichtsmonat stichtag yearmonth quarter qtr qrtr quartal trimestre kwartaal kvartal fecha
        referenceperiodstart refdate week woche kalenderwoche""",
    "year": "year jahr berichtsjahr mpyear anno annee ano anio jaar rok vuosi tahun yil год",
    "month": "month monat mpmonth mese mois mes maand miesiac bulan месяц",
    "quantity": "quantity menge qty packsize packagesize packungsgroesse fuellmenge inhalt quantita "
    "cantidad quantite quantidade",
    "unit": "unit einheit units mengeneinheit masseinheit uom umname unita unite unidad unidade",
    "currency": "currency waehrung currencycode curname valuta devise moneda",
    "price_type": "pricetype preisart preistyp ptname handelsstufe",
    "weight": """weight gewicht weights gewichte waegungsanteil gewichtung waegung share anteil
        expenditureshare ausgabenanteil percent prozent permille promille peso poids""",
    "product_id": "productid productcode produktcode produktnr itemcode itemid artikelnummer artikelnr",
    "group_weight": "groupweight gruppengewicht",
    "expenditure": "expenditure ausgaben ausgabe spending umsatz",
    "population": "population einwohner einwohnerzahl bevoelkerung ewz pop inhabitants popolazione poblacion",
    "parent": "parent parentkey parentcode parentid oberregion",
    "value": "value wert obsvalue total summe valor valore valeur",
    "simulated": "simulated simuliert",
}
HEADINGS = {role: {word: rank for rank, word in enumerate(text.split())} for role, text in _HEADINGS.items()}
YES = ("1", "1.0", "y", "yes", "t", "true", "x", "j", "ja", "wahr", "si", "sí", "oui")
NO = ("", "0", "0.0", "n", "no", "f", "false", "nein", "falsch", "non")
_TOTALS = "total sum summe gesamt insgesamt gesamtsumme grandtotal allitems gesamtindex"
TOTALS = tuple(_TOTALS.split())
_UNIT = re.compile(
    r"\s*[(\[].*[)\]]$|[\s_](in|per|je|pro)[\s_].*$|[\s_](eur|euros?|usd|chf|gbp|cents?|ct)$"
    r"|(?<=\w)\.\d+$|: .*$|[\s_,]*([€$£]|eur|usd)? ?/ ?\w+$",
    re.IGNORECASE,
)


def rank(heading: str, role: str) -> float | None:
    """Lower is better, and None is no match. A unit is ignored, as in `Preis (EUR)`, at a small cost."""
    known = HEADINGS.get(role) or {squeezed(role): 0}
    whole, bare = _forms(heading)
    return known[whole] if whole in known else known[bare] + 0.5 if bare in known else None


@lru_cache(maxsize=32768)
def _forms(heading: str) -> tuple[str, str]:
    return squeezed(heading), squeezed(_UNIT.sub("", heading))


_ALL = frozenset(word for known in HEADINGS.values() for word in known if len(word) > 1)


def is_known(heading: str) -> bool:
    return len(heading) < 200 and not _ALL.isdisjoint(_forms(heading))
