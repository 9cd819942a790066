"""What each row and column of a comparison means, in a sentence."""

OWN_POLICY = "A policy of your own."
ROWS = {
    "battery alone": "The same rig without its supercapacitors, or without its high-power battery.",
    "passive hybrid": "The same banks wired straight together, with no converter and no control.",
    "ecd": "Every bank gives the bus the same current, as far as it can.",
    "sbf": "The supercapacitors carry the load, and the batteries give only what they cannot.",
    "mebt": "The most efficient bank gives all that it can, and then the next.",
    "lowpass": "The batteries give the slow part of the load, and the supercapacitors the rest.",
    "icr": "The banks share the load with the least loss at each instant, with no view ahead.",
    "gcr": "As icr, but batteries carry light loads, which saves the supercapacitors for peaks.",
    "lookahead": "It plans the stored energy over the mission, for the highest efficiency.",
    "min-stress": "It plans the stored energy over the mission, for the lowest RMS current.",
    "least possible": "The schedule with the lowest RMS current, found with the whole load known.",
}
COLUMNS = {
    "Served": "The share of the energy that a load asked for which it got.",
    "Fuel, Wh": "The energy in the fuel that was burnt.",
    "Mains, Wh": "The energy that the mains gave to the bus.",
    "Curtailed, Wh": "Solar energy that had nowhere to go. It does not count as a loss.",
    "RMS, A": "The steady current that would heat the battery as much as its real current does.",
    "Peak, A": "The battery's largest current in either direction, as a mean over one epoch.",
    "Throughput, Ah": "The charge that went through the batteries, in and out.",
    "Rise, K": "How far the warmest battery rose above its surroundings.",
    "Life, missions": "How many such missions would wear out a battery, by its ageing model.",
    "Efficiency": "The energy delivered, over that drawn plus that which the loads gave back.",
    "Points paid": "Percentage points of efficiency below the most efficient of the policies that "
    "serve the load best.",
}
OTHERS = {
    "Upper bound": "An efficiency that no policy can pass while it serves the whole load.",
    "Epoch": "One step of the simulation, over which the load is taken as constant.",
    "CTI": "The DC bus that joins the banks and the loads.",
    "SoC": "State of charge. For a supercapacitor it is its share of its highest voltage.",
    "Chargers": "The loss in the banks' converters.",
    "Polarisation": "The loss in the part of a battery's resistance that builds up over time.",
    "Rate capacity": "The charge that a battery loses by being drained quickly (Peukert's law).",
    "Dumped": "Energy that the loads gave back, and that no bank could take.",
}
