"""The market and weather services, imitated on loopback from their descriptions.

Every figure in their replies is made up.
"""

import asyncio
import base64
import io
import json
import math
import re
import zipfile
from collections import defaultdict
from contextlib import asynccontextmanager
from datetime import UTC, date, datetime, time, timedelta
from itertools import groupby

import pandas as pd
from aiohttp import web

from adapters.feeds import pacing
from adapters.formats.zones import MARKET_CALENDAR as CALENDAR
from trader.inputs.market_time import DAY, iso

SECRET = "made-up-s3cret/key"
# Requests in so many seconds, as the services or their users report them.
RATE_LIMITS = {
    "entsoe": (400, 60),
    "energy-charts": (2, 60),
    "awattar": (100, 86400),
    "energinet": (1, 60),
    "energinet-imbalance": (1, 60),
    "gme": (10, 60),
    "forecast-solar": (12, 3600),
}
QUARTER, HOUR = timedelta(minutes=15), timedelta(hours=1)


def price_at(time):
    return round(90 + 60 * math.cos((time.hour - 18) * math.pi / 6) + time.day, 2)


def sunshine(time):
    """From 0 to 1, highest at 11:30 UTC."""
    return max(0.0, math.cos((time.hour + time.minute / 60 - 11.5) * math.pi / 14))


def between(start, end, step):
    return [start + n * step for n in range((end - start) // step)]


def zipped(*texts):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for number, text in enumerate(texts):
            archive.writestr(f"data{number}", text)
    return buffer.getvalue()


def entsoe_series(times, point, extra=""):
    """Under curve type A03, a price that repeats is left out."""
    points = [
        f"<Point><position>{n}</position>{point(time)}</Point>"
        for n, time in enumerate(times, 1)
        if n == 1 or point(time) != point(times[n - 2])
    ]
    return (
        f"<TimeSeries>{extra}<currency_Unit.name>EUR</currency_Unit.name><curveType>A03</curveType>"
        f"<Period><timeInterval><start>{iso(times[0])}</start><end>{iso(times[-1] + QUARTER)}</end>"
        f"</timeInterval><resolution>PT15M</resolution>{''.join(points)}</Period></TimeSeries>"
    )


def imbalance_series(times, price):
    point = "<{0}.amount>{1}</{0}.amount><{0}.category>{2}</{0}.category>".format
    return [
        entsoe_series(times, lambda t, c=code, s=spread: point("imbalance_Price", price(t) + s, c))
        for code, spread in (("A04", -10), ("A05", 0))
    ]


def balancing_document(series, status="A02"):
    root, stated = "Balancing_MarketDocument", f"<docStatus><value>{status}</value></docStatus>"
    return f"<{root}><type>A85</type>{stated}{series}</{root}>"


def acknowledgement(text, status=200):
    reason = f"<Reason><code>999</code><text>{text}</text></Reason>"
    body = f"<Acknowledgement_MarketDocument>{reason}</Acknowledgement_MarketDocument>"
    return web.Response(text=body, status=status)


def entsoe_prices(series):
    if not series:
        return acknowledgement("No matching data found")
    root = "Publication_MarketDocument"
    return web.Response(
        text=f'<{root} xmlns="urn:made-up"><type>A44</type>{"".join(series)}</{root}>'
    )


def national_forecasts(kind, area, times):
    sources = {"": 50_000} if kind == "A65" else {"B16": 9000, "B19": 20_000, "B18": 4000}
    series = (
        entsoe_series(
            times,
            lambda time, mw=mw: f"<quantity>{mw + time.hour}</quantity>",
            f"<inBiddingZone_Domain.mRID>{area}</inBiddingZone_Domain.mRID>"
            + f"<MktPSRType><psrType>{code}</psrType></MktPSRType>" * bool(code),
        )
        for code, mw in sources.items()
    )
    head = f"<type>{kind}</type><process.processType>A01</process.processType>"
    return f"<GL_MarketDocument>{head}{''.join(series)}</GL_MarketDocument>"


def reserve_results(kind, day):
    """In regelleistung.net's layout. FCR is priced by the block, and aFRR by the hour."""
    blocks = [(n, f"{4 * n:02}_{4 * n + 4:02}") for n in range(6)]
    days = dict.fromkeys(("DATE_FROM", "DATE_TO"), pd.Timestamp(day))
    if kind == "FCR":
        rows = [
            {"PRODUCT_TYPE": kind, "TENDER_NUMBER": tender, "PRODUCTNAME": f"NEGPOS_{block}"}
            | {"AUSTRIA_SETTLEMENTCAPACITY_PRICE_[EUR/MW]": 20.0}
            | {"GERMANY_SETTLEMENTCAPACITY_PRICE_[EUR/MW]": tender * (50.5 + n)}
            for tender in (1, 2)
            for n, block in blocks
        ]
    else:
        rows = [
            {"TYPE_OF_RESERVES": kind, "PRODUCT": f"{way}_{block}"}
            | {"GERMANY_AVERAGE_CAPACITY_PRICE_[(EUR/MW)/h]": price - 1 + n}
            | {"GERMANY_MARGINAL_CAPACITY_PRICE_[(EUR/MW)/h]": price + n}
            for way, price in (("POS", 12.5), ("NEG", 7.5))
            for n, block in blocks
        ]
    return pd.DataFrame([days | row for row in rows])


class Services:
    """`faults` are met by the next requests, and `down` by all to a path that contains it."""

    def __init__(self, now):
        self.now, self.published_until = now, CALENDAR.end_of(CALENDAR.day_of(now()) + DAY)
        self.requests, self.faults, self.down, self.files = [], [], set(), {}
        self.price_at, self.sequences, self.gme_token = price_at, (2, 1), "first-bearer"
        self.limits, self._served_s = dict(RATE_LIMITS), defaultdict(list)
        self.imbalance_currency, self.energinet_page = "EUR", math.inf
        self.leading_series = 0
        self.intraday_auctions = lambda _: (1, 2, 3)

    @asynccontextmanager
    async def running(self):
        runner = web.ServerRunner(web.Server(self._handle), shutdown_timeout=0.1)
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        self.address = f"http://127.0.0.1:{runner.addresses[0][1]}"
        try:
            yield self
        finally:
            await runner.cleanup()

    def feed(self, source, **changes):
        settings = {"source": source, "retry_seconds": 0}
        if source == "url":
            return settings | {"url": f"{self.address}/url/data"} | changes
        return settings | {"base_url": f"{self.address}/{source}"} | changes

    def asked(self, source):
        return [url for url in self.requests if url.parts[1] == source]

    async def _handle(self, request):
        self.requests.append(request.url)
        source = request.url.parts[1]
        fault = self.faults.pop(0) if self.faults else 503 if source in self.down else None
        if fault:
            return await self._fail(request, fault)
        if self._is_over_its_limit(source):
            return web.Response(status=429)
        reply = await getattr(self, source.replace("-", "_"))(request, request.query)
        return reply if isinstance(reply, web.Response) else web.json_response(reply)

    def _is_over_its_limit(self, source):
        requests, seconds = self.limits.get(source, (math.inf, 0))
        now_s, served_s = pacing.now_s(), self._served_s[source]
        # A second's grace, as a request takes a moment to arrive.
        if sum(time_s > now_s - seconds + 1 for time_s in served_s) >= requests:
            return True
        served_s.append(now_s)
        return False

    async def _fail(self, request, fault):
        if fault == "slow":
            await asyncio.sleep(60)
        if fault == "cut off":
            reply = web.StreamResponse(headers={"Content-Length": "9000"})
            await reply.prepare(request)
            await reply.write(b'{"data": [')
            request.transport.close()
            return reply
        if isinstance(fault, int):  # quotes the request, as careless services do
            body = {"message": f"refused {request.path_qs} {request.headers.get('Authorization')}"}
            return web.json_response(body, status=fault, headers={"Retry-After": "0"})
        return web.Response() if fault == "empty" else fault

    def _published(self, start, end, step=QUARTER):
        return between(start, min(end, self.published_until), step)

    def _entsoe_times(self, query):
        edges = (
            datetime.strptime(query[k] + "Z", "%Y%m%d%H%M%z") for k in ("periodStart", "periodEnd")
        )
        return self._published(*edges)

    async def entsoe(self, request, query):
        if query["securityToken"] != SECRET:
            return acknowledgement("Authentication failed", 401)
        times, series = self._entsoe_times(query), []
        for day in dict.fromkeys(map(CALENDAR.day_of, times)):
            for number in self.sequences:
                tag = "classificationSequence_AttributeInstanceComponent.position"
                series.append(
                    entsoe_series(
                        between(CALENDAR.start_of(day), CALENDAR.end_of(day), QUARTER),
                        lambda t, n=number: f"<price.amount>{n * self.price_at(t)}</price.amount>",
                        f"<in_Domain.mRID>{query['in_Domain']}</in_Domain.mRID><{tag}>{number}</{tag}>",
                    )
                )
        series = series[: self.leading_series] + series  # it does repeat them
        return entsoe_prices(series[int(query["offset"]) :][:100])

    async def entsoe_intraday(self, request, query):
        assert query["contract_MarketAgreement.type"] == "A07"
        tag, series = "classificationSequence_AttributeInstanceComponent.position", []
        for day in dict.fromkeys(map(CALENDAR.day_of, self._entsoe_times(query))):
            for number in self.intraday_auctions(day):
                start = CALENDAR.at(day, time(12 * (number == 3)))
                series.append(
                    entsoe_series(
                        between(start, CALENDAR.end_of(day), QUARTER),
                        lambda t, n=number: f"<price.amount>{self.price_at(t) + n}</price.amount>",
                        f"<in_Domain.mRID>{query['in_Domain']}</in_Domain.mRID><{tag}>{number}</{tag}>"
                        "<contract_MarketAgreement.type>A07</contract_MarketAgreement.type>",
                    )
                )
        return entsoe_prices(series[int(query["offset"]) :][:100])

    async def regelleistung_fcr(self, request, query):
        day = date.fromisoformat(query["deliveryDate"])
        is_moved = not request.path.endswith("/tenders/results/aggregated")
        if is_moved or CALENDAR.end_of(day) > self.published_until:
            return web.Response(status=404)
        reserve_results(query["productType"], day).to_excel(buffer := io.BytesIO(), index=False)
        return web.Response(body=buffer.getvalue())

    regelleistung_afrr = regelleistung_fcr

    async def entsoe_imbalance(self, request, query):
        if not (times := self._entsoe_times(query)):
            return acknowledgement("No matching data found")
        days = groupby(times, CALENDAR.day_of)
        # It has no offset, and holds at most 100 series.
        series = [one for _, own in days for one in imbalance_series(list(own), self.price_at)]
        document = balancing_document("".join(series[:100]))
        return web.Response(body=zipped(document.replace("EUR", self.imbalance_currency)))

    async def energy_charts(self, request, query):
        start, end = (datetime.fromtimestamp(int(query[k]), UTC) for k in ("start", "end"))
        if not (times := self._published(start, end + timedelta(seconds=1))):
            return web.Response(status=404, text="no content available")
        prices = list(map(self.price_at, times))
        return {
            "unix_seconds": [t.timestamp() for t in times],
            "price": prices,
            "unit": "EUR / MWh",
        }

    async def awattar(self, request, query):
        edges = (datetime.fromtimestamp(int(query[k]) / 1000, UTC) for k in ("start", "end"))
        rows = [
            {
                "start_timestamp": 1000 * t.timestamp(),
                "end_timestamp": 1000 * (t + HOUR).timestamp(),
                "marketprice": self.price_at(t),
                "unit": "Eur/MWh",
            }
            for t in self._published(*edges, HOUR)
        ]
        return {"object": "list", "data": rows}

    async def energinet(self, request, query):
        time, key, step = {
            "Elspotprices": ("HourUTC", "SpotPriceEUR", HOUR),
            "DayAheadPrices": ("TimeUTC", "DayAheadPriceEUR", QUARTER),
            "ImbalancePrice": ("TimeUTC", "ImbalancePriceEUR", QUARTER),
        }[request.url.name]
        edges = (CALENDAR.start_of(date.fromisoformat(query[k][:10])) for k in ("start", "end"))
        (area,) = json.loads(query["filter"])["PriceArea"]
        rows = [
            {time: iso(t)[:-1], "PriceArea": area, key: self.price_at(t)}
            for t in self._published(*edges, step)
        ]
        size = min(int(query["limit"]), self.energinet_page)
        return {"total": len(rows), "records": rows[int(query["offset"]) :][:size]}

    energinet_imbalance = energinet

    async def elia(self, request, query):
        start, end, *_ = map(datetime.fromisoformat, re.findall(r"'(.*?)'", query["where"]))
        midnight, is_today = (
            CALENDAR.start_of(CALENDAR.day_of(self.now())),
            "ods162" in request.path,
        )
        times = [t for t in self._published(start, end) if (t >= midnight) == is_today]
        rows = [{"datetime": t.isoformat(), "imbalanceprice": self.price_at(t)} for t in times]
        if request.path.endswith("exports/json"):
            return rows
        return {"total_count": len(rows), "results": rows[int(query["offset"]) :][:40]}

    async def gme(self, request, query):
        body = await request.json()
        if request.url.name == "Auth":
            return (
                {"Success": True, "token": self.gme_token}
                if body["Password"] == SECRET
                else {"Success": False, "Reason": "Password expired"}
            )
        if request.headers["Authorization"] != f"Bearer {self.gme_token}":
            return web.Response(status=401)
        first, last = (date.fromisoformat(str(body[k])) for k in ("IntervalStart", "IntervalEnd"))
        step, rows = QUARTER if body["Attributes"] else HOUR, []
        for t in self._published(CALENDAR.start_of(first), CALENDAR.end_of(last), step):
            since = t - CALENDAR.start_of(day := CALENDAR.day_of(t))
            when = {"FlowDate": f"{day:%Y%m%d}", "Hour": since // HOUR + 1, "Market": "MGP"}
            when["Period"] = since // step + 1 if step == QUARTER else 0
            rows += [
                when | {"Zone": z, "Price": str(self.price_at(t) + (z != "NORD"))}
                for z in ("PUN", "NORD")
            ]
        content = base64.b64encode(zipped(json.dumps(rows))).decode() if rows else None
        return {"contentResponse": content, "resultRequest": None if rows else "No data found"}

    async def open_meteo(self, request, query):
        block, step = ("hourly", HOUR) if "hourly" in query else ("minutely_15", QUARTER)
        midnight = self.now().replace(hour=0, minute=0, second=0, microsecond=0)
        times = between(midnight, midnight + int(query["forecast_days"]) * DAY, step)
        columns = {"time": [int(t.timestamp()) for t in times], "temperature_2m": [18] * len(times)}
        for member in range(5 if "ensemble" in request.path else 1):
            name = "shortwave_radiation" + f"_member{member:02}" * bool(member)
            columns[name] = [(800 - 150 * member) * sunshine(t - step / 2) ** 1.5 for t in times]
        return {"utc_offset_seconds": 0, block: columns}

    open_meteo_ensemble = open_meteo

    async def forecast_solar(self, request, query):
        midnight = CALENDAR.start_of(CALENDAR.day_of(self.now()))
        ends = [t for t in between(midnight, midnight + 2 * DAY, HOUR) if 4 <= t.hour <= 19]
        peak_w = 1000 * float(request.url.name)
        periods = {t.isoformat(): round(0.5 * peak_w * sunshine(t - HOUR / 2)) for t in ends}
        return {
            "result": {"watt_hours_period": periods},
            "message": {"info": {"timezone": "Europe/Berlin"}},
        }

    async def pvgis(self, request, query):
        start, end = (
            datetime(int(query[k]) + n, 1, 1, tzinfo=UTC)
            for n, k in enumerate(("startyear", "endyear"))
        )
        if start.year < 2005 or end.year > 2024:
            message = "Incorrect value. Please, enter an integer between 2005 and 2023."
            return web.json_response({"message": message}, status=400)
        peak_w = 1000 * float(query["peakpower"])
        rows = [
            {
                "time": f"{t:%Y%m%d:%H}10",
                "P": 0.7 * peak_w * sunshine(t),
                "G(i)": 900 * sunshine(t),
                "T2m": 9,
            }
            for t in between(start, end, HOUR)
        ]
        return {"outputs": {"hourly": rows}}

    async def url(self, request, query):
        return web.Response(body=self.files[request.url.name])

    async def entsoe_forecasts(self, _, query):
        """Tomorrow's demand is out at 10:00, and its wind and sun at 18:00."""
        start, end = (
            datetime.strptime(query[key], "%Y%m%d%H%M").replace(tzinfo=UTC)
            for key in ("periodStart", "periodEnd")
        )
        kind, today = query["documentType"], CALENDAR.day_of(self.now())
        is_out = self.now() >= CALENDAR.at(today, time(10 if kind == "A65" else 18))
        times = between(start, min(end, CALENDAR.end_of(today + is_out * DAY)), QUARTER)
        if not times or query["processType"] != "A01":
            return acknowledgement("No matching data found")
        area = query["outBiddingZone_Domain" if kind == "A65" else "in_Domain"]
        return web.Response(text=national_forecasts(kind, area, times))

    async def energy_charts_forecasts(self, _, query):
        if query["production_type"] == "wind_offshore":
            return web.Response(status=404)
        stamps_s = list(range(int(query["start"]), int(query["end"]), 900))
        echoed = {key: query[key] for key in ("production_type", "forecast_type")}
        return echoed | {"unix_seconds": stamps_s, "forecast_values": [5000.0] * len(stamps_s)}

    async def open_meteo_zone(self, _, query):
        """Each earlier run saw a metre a second less wind."""
        days = (
            datetime.fromisoformat(query[key] + "T00:00Z") for key in ("start_date", "end_date")
        )
        times = between(next(days), next(days) + DAY, HOUR)

        def value(name, time):
            age = int(name[-1]) if "previous" in name else 0
            return {"w": 12.0 - age, "s": 800 * sunshine(time), "t": float(query["latitude"])}[
                name[0]
            ]

        hourly = {name: [value(name, t) for t in times] for name in query["hourly"].split(",")}
        stamps_s = [int(time.timestamp()) for time in times]
        return {"utc_offset_seconds": 0, "hourly": hourly | {"time": stamps_s}}
