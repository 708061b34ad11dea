"""An organic Rankine cycle on 10 kg/s of water at 150 C, with the fluids' properties from CoolProp."""

from math import log

from CoolProp.CoolProp import PropsSI

KELVIN, SOURCE, COOLANT = 273.15, 150, 18  # the latter two in C
CAPACITY = 10 * 4250  # of the hot water, in W/K
TURBINE, PUMP = 0.8, 0.7  # their isentropic efficiencies


def conductance(heat, first, last):
    """The kW/K that an exchanger needs, from the temperature differences at its ends."""
    if min(first, last) <= 0:
        raise ValueError("the temperatures cross")
    return heat / 1000 * (log(first / last) / (first - last) if first != last else 1 / first)


def simulate(x):
    fluid, boiling, superheat, condensing, pinch = x

    def saturated(quantity, celsius, quality):
        return PropsSI(quantity, "T", celsius + KELVIN, "Q", quality, fluid)

    high, low = saturated("P", boiling, 0), saturated("P", condensing, 0)
    liquid, vapour, cold = (
        saturated("H", boiling, 0),
        saturated("H", boiling, 1),
        saturated("H", condensing, 0),
    )
    inlet, entropy = (PropsSI(q, "P", high, "T", boiling + superheat + KELVIN, fluid) for q in "HS")
    expansion = TURBINE * (inlet - PropsSI("H", "P", low, "S", entropy, fluid))
    pumping = (high - low) / saturated("D", condensing, 0) / PUMP

    # The water is `pinch` hotter than the fluid where that begins to boil.
    flow = CAPACITY * (SOURCE - boiling - pinch) / (inlet - liquid)
    if flow <= 0:
        raise ValueError("the water is too cold to boil the fluid")
    preheat, boil, overheat = (
        flow * h for h in (liquid - cold - pumping, vapour - liquid, inlet - vapour)
    )
    outlet, dry = boiling + pinch - preheat / CAPACITY, SOURCE - overheat / CAPACITY
    heater = (
        conductance(preheat, outlet - condensing, pinch)
        + conductance(boil, pinch, dry - boiling)
        + conductance(overheat, dry - boiling, SOURCE - boiling - superheat)
    )
    cooler = flow * (inlet - expansion - cold) / 1000 / (condensing - COOLANT)
    return {
        "power": flow * (expansion - pumping) / 1000,  # in kW
        "heat": (preheat + boil + overheat) / 1000,
        "heater": heater,
        "cooler": cooler,
        "pressure": high / 1e5,  # in bar
    }
