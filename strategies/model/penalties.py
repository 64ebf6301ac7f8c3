"""The prices that steer a plan and are never booked, from the most urgent down.

They are in euros, and are scaled to the site's currency. None is tuned: each only has to outweigh
those below it, and the market's prices where its comment says so.
"""

# Leaving the limits that an outage or an override sets. Only a minimum run time forces that.
OFF_LIMITS_EUR_KWH = 5000.0
# Passing a grid limit. It outweighs a whole horizon spent outside the limits of charge.
OVERLOAD_EUR_KWH = 1000.0
# Heat that is lacking, or that has nowhere to go.
UNBALANCED_HEAT_EUR_KWH = 500.0
# Each kW or kWh that a sold reserve lacks, in each interval.
LACKING_RESERVE_EUR = 100.0
# Heat that a tank lacks for a cold spell.
COLD_FLOOR_EUR_KWH_HOUR = 100.0
# Charge outside the limits that hold for a time. For a quarter-hour, it is as much as for its own.
CHARGE_LIMIT_EUR_KWH_HOUR = 24.0
# Leaving a position that is to be kept, in the running interval, where that is certain.
FIRM_NOW_EUR_KWH = 20.0
# Charge outside its limits, in each interval. It outweighs the day-ahead auction's price cap.
CHARGE_SLACK_EUR_KWH = 6.0
# Leaving that position in a later interval. It outweighs whatever the plant must pay to deliver.
FIRM_EUR_KWH = 1.0
# Heat that is taken from a tank's backup. It outweighs any fuel.
BACKUP_EUR_KWH_HOUR = 0.5
# Using the energy or power that a reserve keeps for calls. It outweighs the gain from trading.
RESERVE_BUFFER_EUR_KWH = 0.5
RESERVE_HEADROOM_EUR_KWH = 0.1
# Using the margin that is kept for forecast errors. A short stay there still pays.
BATTERY_MARGIN_EUR_KWH_HOUR = 0.05
TANK_MARGIN_EUR_KWH_HOUR = 0.01
# Leaving a change to an intraday auction, whose price is not yet known.
AUCTION_RISK_EUR_KWH = 0.005
# The rest only break ties. The first is for holding a flow back now, without a market. So power
# that earns nothing is still stored, and a load does not wait for an hour that is no cheaper.
CURTAILING_EUR_KWH = 0.001
# Without this, machines flutter from one plan to the next.
STEADY_EUR_KWH = 0.0005
# Where imbalance is free, as at a price of zero, this keeps a bid at what the plant will do.
LEAST_SPREAD_EUR_KWH = 0.0001
# For each place in the site file, so that equal machines do not hand the work back and forth.
RANK_EUR_KWH = 0.00005
# For a load that waits, so that among equally cheap hours it takes the first.
WAITING_EUR_KWH_HOUR = 0.00002
