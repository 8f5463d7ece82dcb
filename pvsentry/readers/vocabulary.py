"""The words of column names in English, German, Italian, Spanish and French, without accents."""

_WORDS = {
    # Quantities
    "power": "power pwr pow leistung potenza pot potencia puissance watt watts p",
    "energy": "energy energie energia arbeit e",
    "energy yield": "yield ertrag rendimento resa rendimiento rendement",
    "output": "production produced generation generated gen output out erzeugung produktion produzione "
    "prodotta produccion producida generacion generada produite solar",
    "voltage": "voltage volt volts vol spannung tensione tens tension voltaje u v",
    "current": "current curr cur amp amps strom corrente corr corriente intensidad courant intensite i",
    "frequency": "frequency freq frequenz frequenza frecuencia frequence",
    "rocof": "rocof dfdt dfreq",
    "angle": "angle ang winkel angolo angulo",
    "temperature": "temperature temp tmp temperatur temperatura",
    "irradiance": "irradiance irradiation irrad irr radiation insolation sun einstrahlung strahlung "
    "bestrahlungsstarke irraggiamento irradianza radiazione irradiancia irradiacion radiacion "
    "ensoleillement eclairement rayonnement pyranometer pyr",
    "irradiance plane": "poa gti gpoa geff",
    "error": "error err fault alarm fehler storung errore guasto allarme fallo falla alarma erreur defaut",
    "status": "status state mode zustand stato estado etat statut",
    "limit": "limit limitation setpoint curtailment begrenzung grenze limite limitazione limitacion",
    # Sides and parts
    "ac": "ac ca active real wirk attiva activa uscita salida sortie ausgang",
    "ac grid": "grid mains netz rete griglia red reseau",
    "dc": "dc cc",
    "dc pv": "pv fv fotov fotovoltaico fotovoltaica photovoltaic photovoltaique generator",
    "dc input": "input string str mppt mpp tracker cb combiner eingang strang stringa ingresso entrada "
    "cadena entree chaine",
    "phase": "phase ph phs fase l",
    "positive": "pos positive",
    "today": "today daily day tag tages heute oggi giornaliera giornaliero giorno hoy diaria diario dia "
    "jour journaliere journalier quotidienne aujourd",
    "total": "total tot lifetime life cumulative cumulated accumulated cum counter sum gesamt summe zahler "
    "zahlerstand totale cumulata contatore acumulada acumulado contador cumulee cumul compteur",
    "interval": "interval intervall intervallo intervalo intervalle delta hourly",
    "module": "module modules mod modul modulo moduli modulos cell zelle cella celula cellule bom back",
    "module panel": "panel pannello pannelli panneau panneaux",
    "air": "weather ambient amb air outdoor outside umgebung umgebungs aussen luft ambiente aria "
    "esterna aire exterior ambiante exterieure",
    "inverter": "inverter inv wechselrichter wr inversor onduleur internal heatsink sink cabinet radiator "
    "device innen gerate kuhlkorper interna interne dissipatore",
    "plane": "plane tilted inclined modulebene piano plano plan",
    "meter": "meter feed export exported einspeisung einspeise immessa vertida injectee",
    "site": "site plant anlage anlagen impianto planta centrale",
    # What makes a column something other than a known channel
    "other": "reactive apparent factor pf cosphi cos var blind schein faktor reattiva apparente fattore "
    "reactiva aparente facteur battery batt bat batterie batteria bateria charge discharge soc load "
    "consumption consumed used usage verbrauch eigenverbrauch consumo consommation import imported purchased "
    "bezug self expected predicted forecast modeled modelled simulated estimated budget rated nominal "
    "installed capacity specific spezifischer efficiency ratio max maximum min minimum peak std stdev bus "
    "insulation isolation leakage leak residual ground earth neutral month monthly year yearly annual week "
    "monat monats jahr jahres mese anno mes ano mois annee yesterday hours runtime duration count cjc "
    "theoretical loads home fan backup eps thd unbalance "
    "loss losses revenue price cost dew fluctuation coefficient zero negative",
    "other weather": "wind humidity rh pressure rain precipitation snow albedo direct diffuse dni dhi rear "
    "speed zenith azimuth elevation aoi soiling cloud "
    "feuchte luftdruck vento umidita viento humedad vent humidite",
    "horizontal": "ghi horizontal horiz orizzontale",
    "global": "global globale",
    "filler": "avg average mean mittel mittelwert media medio moyenne of the di de del della dell du la le "
    "des der d in en at array value wert valore valor valeur code codice codigo no nr number actual "
    "instantaneous inst aktuell aktuelle momentan istantanea instantanea instantanee now measured raw rms "
    "data values mag magnitude sensor hui local last seq sequence reading operating heat",
}
WORDS = {word: frozenset(tags.split()) for tags, words in _WORDS.items() for word in words.split()}

# Whole names, without case and punctuation, that their words do not explain: SunSpec points, SMA's
# channels and common abbreviations. Each is given as the plain name that it stands for.
_ALIASES = {
    "ac power [W]": "w gridmstotw totw",
    "ac current [A]": "a gridmstota",
    "energy total [Wh]": "wh totwh acwh",
    "energy total": "meteringtotwhout",
    "energy today": "meteringdywhout daysum",
    "frequency [Hz]": "hz gridmshz fac fgrid",
    "dc power [W]": "dcw dcmswatt",
    "dc current [A]": "dca dcmsamp",
    "dc voltage [V]": "dcv dcmsvol",
    "ac voltage [V]": "phv",
    "inverter temperature": "tmpcab tinv",
    "inverter temperature sink": "tmpsnk",
    "module temperature": "tmpbom tm0 tm1 tmod tmodule tmodul modt tcell tpv tmpmdul tmpmdulc",
    "air temperature": "tmpamb tu0 tu1 tmpambc tamb tair",
    "poa": "poai intsolirr g gm gm0 gm1",
    "ghi": "gh gh0 gh1",
    "energy interval": "eint",
    "cjc temperature": "ptemp ptempc",
    "status": "st",
    "error": "evt1",
    "power limit": "wmaxlim",
}
ALIASES = {name: plain for plain, names in _ALIASES.items() for name in names.split()}
for _number, _letter in enumerate("abc", 1):
    for _plain, _names in {
        f"ac current phase {_letter} [A]": ("aph{}", "gridmsaphs{}"),
        f"ac voltage phase {_letter} [V]": ("phvph{}", "gridmsphvphs{}"),
        f"ac power phase {_letter} [W]": ("wph{}", "gridmswphs{}"),
        f"dc current {_number} [A]": ("{}msamp",),
        f"dc voltage {_number} [V]": ("{}msvol",),
        f"dc power {_number} [W]": ("{}mswatt",),
    }.items():
        ALIASES.update({name.format(_letter): _plain for name in _names})

# Patterns for whole names that describe a row and measure nothing, in lower case with single spaces.
_DEVICE = (
    "inverter|inv|wechselrichter|wr|inversor|onduleur|device|gerat|gerate|dispositivo|appareil|equipment|"
    "equipo|asset|unit|source|string|array|module|modul|panel|sensor|pmu|station|logger|manage ?object"
)
_IDENTIFIER = "id|name|key|no|nr|number|num|numero|nummer|nome|nombre|nom|code"
_OF = "(?:de |del |di |du |de l |de la |d )?"
_SITE = "site|plant|system|park|farm|anlage|anlagen|standort|impianto|planta|centrale|installation"
ROLES = {
    "serial": rf"(?:(?:{_DEVICE}|alias) ?)?(?:serial ?(?:{_IDENTIFIER})?|s ?n|serien ?(?:nummer|nr)|"
    rf"matricola|n(?:umero|o)? {_OF}serie)",
    "site": rf"(?:{_SITE}) ?(?:{_IDENTIFIER})?|(?:{_IDENTIFIER}) {_OF}(?:{_SITE})",
    "asset": rf"(?:{_DEVICE}) ?(?:{_IDENTIFIER})?|(?:{_IDENTIFIER}) {_OF}(?:{_DEVICE})|"
    r"(?:modbus |bus )?ad+resse?|slave ?(?:id)?",
    "name": r"entity ?id|statistic id|metric(?: name)?|field|variable|parameter|signal|tag(?: ?name)?|"
    r"channel|point(?: name)?|measurement|quantity|kanal|messgrosse",
    "curve": rf"(?:curve|sweep|trace|scan|kennlinie|curva|courbe) ?(?:{_IDENTIFIER})?",
    "label": r"(?:.* )?(?:labels?|target|class|outliers?|mask|flag|anomaly|anomalous|truth)|is .*|y|"
    r"faulty|faults?|fault (?:type|class|name)|voltage (?:sag|swell)",
    "counter": r"(?:.* )?(?:id|idcode|index|idx)|record|rec|row|n|no|nr|num|number|seq|packet|sample|step|"
    r"unnamed \d+|(?:row|record|sample|line) (?:no|number)|latitude|longitude|lat|lon|interval",
}
TIME_WORDS = (
    r"time|date|stamp|zeit|datum|orario|fecha|heure|horodat|tiempo|\btemps\b|tempo\b|epoch|unix|"
    r"^t$|\b(?:ts|tmst|dt|utc|data|ora|hora|hour|day|tag|month|period|periodo|seconds|elapsed|start|"
    r"measured on|last changed|last updated)\b"
)
MONTHS = (
    "january januar janner gennaio enero janvier jan gen ene janv",
    "february februar febbraio febrero fevrier feb fev fevr",
    "march marz marzo mars mar mrz",
    "april aprile abril avril apr abr avr",
    "may mai maggio mayo mag",
    "june juni giugno junio juin jun giu",
    "july juli luglio julio juillet jul lug juil",
    "august agosto aout aug ago",
    "september settembre septiembre septembre sep sept set",
    "october oktober ottobre octubre octobre oct okt ott",
    "november novembre noviembre nov",
    "december dezember dicembre diciembre decembre dec dez dic",
)
MONTH_NUMBERS = {name: number for number, names in enumerate(MONTHS, 1) for name in names.split()}
