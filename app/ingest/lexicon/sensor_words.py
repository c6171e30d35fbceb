"""The words in which makers and operators name sensors. In each table the first match wins."""

from enum import Enum

from app.ingest.lexicon.words import any_of
from app.vocabulary import Statistic


class Quantity(Enum):
    """What a sensor measures."""

    TEMPERATURE = "temperature"
    ENERGY = "energy"
    POWER_FACTOR = "power factor"
    REACTIVE_POWER = "reactive power"
    APPARENT_POWER = "apparent power"
    POWER = "power"
    WIND_SPEED = "wind speed"
    DIRECTION = "direction"
    MISALIGNMENT = "misalignment"
    PITCH = "pitch"
    ROTATION = "rotation"
    VOLTAGE = "voltage"
    CURRENT = "current"
    FREQUENCY = "frequency"
    PRESSURE = "pressure"
    TORQUE = "torque"
    OTHER = "other"


# Names too terse to read: ENGIE's, those of IEC 61400-25 and those of Longyuan's exports.
TERSE_NAMES = {
    "ba": "pitch angle",
    "cm": "converter torque",
    "d cs": "converter generator speed",
    "db 1 t": "generator bearing 1 temperature",
    "db 2 t": "generator bearing 2 temperature",
    "dcs": "converter generator speed",
    "ds": "generator speed",
    "dst": "generator stator temperature",
    "etmp": "outdoor temperature",
    "gb 1 t": "gearbox bearing 1 temperature",
    "gb 2 t": "gearbox bearing 2 temperature",
    "git": "gearbox inlet temperature",
    "gost": "gearbox oil sump temperature",
    "itmp": "nacelle temperature",
    "na c": "nacelle angle corrected",
    "ndir": "nacelle direction",
    "nf": "grid frequency",
    "nu": "grid voltage",
    "ot": "outdoor temperature",
    "p": "active power",
    "pab 1": "pitch angle 1",
    "pab 2": "pitch angle 2",
    "pab 3": "pitch angle 3",
    "pas": "pitch angle setpoint",
    "patv": "active power",
    "prtv": "reactive power",
    "q": "reactive power",
    "rbt": "rotor bearing temperature",
    "rm": "rotor torque",
    "rs": "rotor speed",
    "rt": "hub temperature",
    "s": "apparent power",
    "va": "vane position",
    "va 1": "vane position 1",
    "va 2": "vane position 2",
    "wa": "wind direction",
    "wa c": "wind direction corrected",
    "wtur w": "active power",
    "ya": "nacelle angle",
    "yt": "nacelle temperature",
}

STATISTICS = {
    Statistic.STANDARD_DEVIATION: any_of("std_dev~ st_dev~ std sd sdev standard_dev~ stabw sigma"),
    Statistic.MINIMUM: any_of("min minimum minimal minimo ^min[pqvw]~"),
    Statistic.MAXIMUM: any_of("max maximum maximal maximo ^max~"),
    Statistic.AVERAGE: any_of("avg ava ave average mean mittel~ moy~ media"),
    Statistic.OTHER: any_of(r"end_value counts time_on accum sum variance ^var(?=\s)"),
}

QUANTITIES = {
    Quantity.TEMPERATURE: any_of("~temp ~temperatur~ temps ~tmp tm tem ~温度"),
    Quantity.OTHER: any_of(
        "acc accel~ vib~ oscill~ humid~ level flow turbulence shear load moment particle~ visibility "
        r"(air|power)_density pitch_(rate|speed) yaw_(rate|speed) "
        r"ti intensity"
    ),
    Quantity.POWER_FACTOR: any_of("cos_phi~ cos power_factor pf phase_displacement leistungsfaktor"),
    Quantity.ENERGY: any_of("~energ(y|ie|ia) k_wh m_wh wh kvarh ertrag yield prod~_latest~"),
    Quantity.REACTIVE_POWER: any_of("~react~ blindleistung k_v_ar 无功功率 psble_(ind|cap)"),
    Quantity.APPARENT_POWER: any_of("apparent~ scheinleistung k_va"),
    Quantity.VOLTAGE: any_of("~volt~ ~spannung"),
    Quantity.PRESSURE: any_of("~pressure pres press prs ~druck presion pression"),
    Quantity.TORQUE: any_of("~torq~ trq drehmoment couple"),
    Quantity.POWER: any_of(
        "~power ~pwr pow ~leistung puissance potencia potenza vermogen effekt k_w available_p 有功功率 功率"
    ),
    Quantity.MISALIGNMENT: any_of("yaw_(err~|mis~|dev~|offset)"),
    Quantity.DIRECTION: any_of(
        "~direction ~dir wd(?!_spd) ~richtung direccion direcao vindretning 风向 vane azimuth heading "
        r"(yaw|nac~)_(bearing_)?(pos~|ang~|orient~) gondelposition ^yaw(?=\s(avg|mean|min|max)|$)"
    ),
    Quantity.WIND_SPEED: any_of(
        "~wind_(speed|spd|sp|vel~) wd_spd w_spd w_speed ws windgeschw~ anemo~ vindhast~ windsnelheid ~vwind v_wind "
        "风速 平均风速 "
        r"(vitesse|velocidade?|velocita|vel)_(du|del?|do)?_(vent|viento|vento) "
        r"^wind(?=\s(avg|mean|min|max)|$) ^spd(?=\s\d+\sm\b)"
    ),
    Quantity.CURRENT: any_of("~current cur curr amp amps ~strom corriente courant"),
    Quantity.FREQUENCY: any_of("~freq~ frecuencia hz"),
    Quantity.PITCH: any_of("~pitch~ pitc pth_ang~ blade?s?_([abc123]_)?(ang~|pos~) blattwinkel"),
    Quantity.ROTATION: any_of("~rpm rotation~ ~drehzahl (gen~|rot~|rtr|shaft|gear~)_(speed|spd)"),
}

QUANTITY_OF_UNIT = {
    unit: quantity
    for quantity, units in {
        Quantity.TEMPERATURE: "°C °F K",
        Quantity.ENERGY: "Wh kWh MWh GWh varh kvarh Mvarh",
        Quantity.REACTIVE_POWER: "var kvar Mvar",
        Quantity.APPARENT_POWER: "VA kVA MVA",
        Quantity.POWER: "W kW MW mW",
        Quantity.ROTATION: "rpm",
        Quantity.VOLTAGE: "V kV",
        Quantity.CURRENT: "A kA",
        Quantity.FREQUENCY: "Hz",
        Quantity.PRESSURE: "bar mbar Pa hPa kPa MPa psi",
        Quantity.TORQUE: "Nm kNm",
        Quantity.OTHER: "m/s² mm/s² mm/s °/s",
    }.items()
    for unit in units.split()
}

USUAL_UNITS = {
    Quantity.TEMPERATURE: "°C",
    Quantity.REACTIVE_POWER: "kvar",
    Quantity.APPARENT_POWER: "kVA",
    Quantity.POWER: "kW",
    Quantity.WIND_SPEED: "m/s",
    Quantity.DIRECTION: "°",
    Quantity.MISALIGNMENT: "°",
    Quantity.PITCH: "°",
    Quantity.ROTATION: "rpm",
    Quantity.VOLTAGE: "V",
    Quantity.CURRENT: "A",
    Quantity.FREQUENCY: "Hz",
}

COMPONENTS = {
    "Converter": any_of(
        "conv~ cnv wcnv inv inverter~ igbt vcp vcs choke? chokcoil rectifier ~umrichter~ dc_link"
    ),
    "Transformer": any_of("~trafo~ transf~ trf wtrf xfmr"),
    "Gearbox": any_of(
        "gear~ gbx gbox gb ge_oil getriebe~ multiplica~ hss ims hs_(gen|rot) high_speed_shaft wtrm"
    ),
    "Generator": any_of("gen gener(at|ad)~ wgen stator~ slip_ring~ split_ring winding"),
    "Hydraulics": any_of("hyd~ hidra~"),
    "Controller": any_of(
        "cont ctrl controller control_(cab~|box) cpu plc top_box cabinet steuer~ backup_batter~ ups"
    ),
    "Pitch": any_of("pitch~ pitc pth axis blade?s?_([abc123]_)?(ang~|pos~) blattwinkel"),
    "Yaw": any_of("yaw~ wyaw cable nac~_(pos~|ang~|dir~) gondelposition"),
    "Brake": any_of("brake? brk brems~"),
    "Main bearing": any_of("(main|rotor|rtr)_(shaft_)?(bear~|brg) hauptlager~ m_bear~ main_b"),
    "Rotor": any_of("rotor~ rtr wrot hub spin spinner nose blade~ blds? nabe~ main_s~ rotation"),
    "Tower": any_of("tower~ twr wtow turm~"),
    "Drive train": any_of("drive_train bear~ brg shaft ~lager~"),
    "Cooling": any_of("cool~ kuhl~ radiator fan water"),
    "Nacelle": any_of("nac~ wnac gondel~ gondola"),
    "Grid": any_of("grid~ grd netz~ bus_bar"),
    "Ambient": any_of("amb~ outdoor outside aussen~ weather wind~ wmet vane humid~ air_(dens~|pres~)"),
}
COMPONENT_OF_QUANTITY = {Quantity.WIND_SPEED: "Ambient", Quantity.DIRECTION: "Ambient"} | dict.fromkeys(
    (
        Quantity.ENERGY,
        Quantity.POWER_FACTOR,
        Quantity.REACTIVE_POWER,
        Quantity.APPARENT_POWER,
        Quantity.POWER,
        Quantity.VOLTAGE,
        Quantity.CURRENT,
        Quantity.FREQUENCY,
    ),
    "Grid",
)

# Of an instrument or of a signal's spread, and so not the quantity that the rest of the name speaks of.
NOT_THE_QUANTITY = any_of(
    r"variance ^var(?=\s) (?<!yaw\s)offset (corr)?gain slope calib~ coeff~ samples quality validity serial"
)
# What an anemometer reports besides the wind.
INSTRUMENT_SIGNALS = (Quantity.FREQUENCY, Quantity.CURRENT)
# Words on which a role hangs. One slip of the finger in them is forgiven.
ROLE_WORDS = (
    "power",
    "speed",
    "wind",
    "windspeed",
    "temperature",
    "ambient",
    "outdoor",
    "direction",
    "pitch",
)
LOOK_ALIKE_WORDS = {
    "poker",
    "powder",
    "powers",
    "powered",
    "spend",
    "seed",
    "steed",
    "win",
    "patch",
    "pinch",
    "itch",
}

COUNTER = any_of(
    "~counter~ cnt (?<!particle.)counts? accum~ cumul~ hours hrs minutes time_on run_time up_time down_time "
    "life_time meter_reading ~zahler~ ~stunden windings_from cable_(wind|twist)~$ number_of "
    # Bookkeeping that a portal derives: it sums, and measures nothing.
    "lost_prod~ virtual_prod~ budget energy_theoretical"
)
RUNNING_TOTAL = any_of("tot total~ gesamt~ production")
SETTING = any_of(
    "set_point~ set_pt setp set_val~ setting ref reference(?!_turbines) demand~ command~ cmd limit~ target "
    r"soll~ ~sollwert consigne consigna rated nominal available_capacity long_term (power|pwr|pitch)_sp"
)
STATUS = any_of(
    "~status state stat mode code cde flag alarm~ fault~ warning error err ~zustand estado etat "
    "availability (based|data).*avail based_iec capacity_factor production_factor performance_index "
    "curtail~ derat~"
)
OUTDOORS = any_of(
    "amb~ outdoor~ outside out_door external ext exter[in]~ aussen~ umgebung~ env environment~ buiten~ ude~ 环境温度"
)
OPEN_AIR = any_of(r"^(wmet\s)?air_temp~ ^lufttemp~")
# Power that is not what the turbine delivers.
NOT_DELIVERED = any_of(
    "possible psble poss potential avail~ theor~ expected predicted forecast~ est estimated curve capab~ "
    "aux~ consum~ own loss~ lost motor pump fan heat~ supply ups batter~ farm park site plant "
    "moglich~ verfugbar~ factor coeff~ red reduc~"
)
DERIVED = any_of(
    "est estim~ calc~ adjusted corrected corr normali[sz]ed filtered rotor_eff~ mast forecast~ free"
)
SECOND_CHOICE = any_of(
    "tot total se sec secondary backup redundant sensor nac~ gen~ conv~ rotor stator phase"
)
