"""The constants of the forecast and the rolling plan that were chosen by simulation, each with its reason.

None of them is a setting. After a change, run `benchmarks.many_sites`: a value that wins at one site
often loses at another.
"""

from drivers.units import HOUR

# The usual week

HALF_LIFE_DAYS = 21
"""A day's weight halves in this time, so that the forecast follows a season but not one odd week."""
LIKE_DAY_WEIGHT = 0.6
"""The weight of another weekday that looks alike. Pooling days steadies a small fleet's forecast."""
IDLE_DAY_SHARE = 0.4
"""A day with less than this share of its weekday's swaps was a holiday that the calendar lacks."""

# The spread of the swaps. Dispersion is their variance over their mean, which is 1 for random swaps.

LEAST_DISPERSION = 0.2
"""A few steady weeks do not prove that a fleet is steadier than this."""
LEAST_DISPERSION_OF_NAMED_TRUCKS = 0.12
"""The lowest dispersion where each truck's last swap has predicted its next one."""
RANDOM_UNTIL_SWAPS = 20
"""Swaps count as random until well over this many have shown otherwise, which protects a new site."""
UNSEEN_ERROR_SHARE = 0.3
"""How far the guess for a time that has not been seen may be off. Each like day shrinks it."""
SHORT_WINDOW_SHARE = 0.7
"""With less than this share of a lead time's usual swaps, even a steady fleet's swaps are partly random."""
LEAST_CHANCE = 2e-3
"""Smaller chances of a waiting truck are dropped. They change no plan, and make the problem larger."""

# Today's swaps

TODAY_S = 8 * HOUR
"""The site's current workload is judged over about one shift. That trend is carried on for twice as long."""
TODAY_PRIOR_SWAPS = 10.0
"""The trend starts from this many ordinary swaps, so that the first swaps of a day do not set it."""
BURST_S, BURST_LASTS_S = 2 * HOUR, 6 * HOUR
"""A burst of one type's swaps is measured over `BURST_S`, and is expected to fade over `BURST_LASTS_S`.
That holds on a closed day too."""

# The rush margin

MARGIN_WEIGHT = 0.4
"""A battery that the margin lacks costs this share of a waiting truck. That outweighs the differences
between energy prices, and a higher peak where the lack lasts. A truck that really waits still comes first."""
MARGIN_SPREADS = 1.0
"""The margin stands this many standard deviations above the usual swaps. In a small fleet, chance is as
large as the margin itself, and would use it up before a rush began."""
BUSY_SPREADS, BUSY_SWAPS = 1.5, 1.5
"""A type is busy when its recent swaps pass the usual by this many standard deviations, plus this many
swaps. The test is quick, because a false alarm costs only a few early charges."""
BUSY_MARGIN_FACTOR = 3.0
"""The margin of a busy type is this many times as large. Once trucks wait, every idle charger adds to it."""
RUSH_SPREADS, RUSH_SWAPS = 3.0, 2.0
"""A rush beyond the margin begins when the recent swaps pass the margin by this many standard deviations,
plus this many swaps. That is stricter than the test for a busy type, because it calls the supervisor."""
RUNNING_RUSH_SPREADS = 1.0
"""A rush that has begun goes on while it passes this milder test. With one threshold for its start and its
end, a rush near that threshold would raise and clear its alarm again and again."""
RUSH_TIE_BREAK = 2e-3
"""In a rush beyond the margin, an early start earns this share of a waiting truck's cost on top of what a
later start could save. So the early start wins a tie, as it must under a flat tariff."""
RUSH_HOLD_S = 8 * HOUR
"""A rush lasts this long after its last sign. Its swaps may bunch before each shift change."""
STRAY_SHARE = 0.03
"""A day's first shift begins once this share of its swaps has come. Otherwise one stray swap in the night
would place the extra shift in hours when nobody works."""
CROWDED_SHARE = 0.9
"""With this share of the chargers busy, an unexpected empty battery cannot count on a charger."""

# The plan

LATER_QUANTILE = 0.1
"""A battery that a plan leaves empty is priced as a start that only this share of the horizon's starts
undercut, so that the end of the horizon is no reason to put off a charge."""
LOW_STOCK_S = 3 * HOUR
"""When the ready stock runs low, it lacks on average the swaps of about this time. The cost of moving
one battery through the rack is shared among that many missing batteries."""
GAP_IN_CHARGES = 0.6
"""The search may stop within the cost of this many charges of its lower bound. Forecasts err by far more."""
GAP_UNDER_A_CAP = 0.008
"""The relative gap at which the search may stop under a grid limit or a demand charge. Whole charges never
fill the headroom as well as the bound's fractional ones do."""
SURPRISE_SPREADS = 2.5
"""A plan is kept until its first band's swaps pass the forecast by this many standard deviations."""

# The demand target

TARGET_MARGIN_SPREADS, TARGET_MARGIN_WEIGHT = 2.0, 0.1
"""The target is found with hindsight, which needs no spare stock. A plan needs this many standard
deviations of it, and a battery less costs this share of a waiting truck."""
PASSED_ANYWAY = 0.5
"""The chance that a higher peak, if it is avoided now, is needed at some other time in a whole month."""

# Parked trucks

TRUCK_CHARGES_NEEDED = 5
"""A parked truck's need is learned from at least this many charges: about a working week of its own."""
HARD_DAY_SHARE = 0.05
"""A hard day uses this share more energy than the hardest of a truck's last fifteen."""
TRUCK_RESERVE_S = 15 * 60
"""A parked truck that needs no rest is full this long before its shift, since drivers come early."""
