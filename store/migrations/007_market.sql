-- Published prices, what participants post, and which intervals are settled.

CREATE TABLE market_intervals (
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    time timestamptz NOT NULL,
    seconds integer NOT NULL,
    method text NOT NULL,  -- whose prices are in force: dlmp or dtdm
    import_per_kwh double precision NOT NULL,  -- the tariff's, as known or forecast when it was published
    export_per_kwh double precision NOT NULL,
    closed jsonb NOT NULL,  -- the measured switch states
    tariffs jsonb NOT NULL,  -- the terms on the flow from the grid
    PRIMARY KEY (site_id, time)
);

CREATE TABLE node_prices (
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    time timestamptz NOT NULL,
    method text NOT NULL,
    node text NOT NULL,
    bus text NOT NULL,
    energy double precision NOT NULL,
    loss double precision NOT NULL,
    congestion double precision NOT NULL,
    voltage double precision NOT NULL,
    feedback double precision NOT NULL,
    PRIMARY KEY (site_id, time, method, node)
);
SELECT make_hypertable('node_prices', 'time');

CREATE TABLE device_prices (
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    time timestamptz NOT NULL,
    element text NOT NULL,
    owner text NOT NULL,
    method text NOT NULL,
    price_per_kwh double precision NOT NULL,
    power_kw double precision NOT NULL,  -- cleared, planned or expected
    tariffs jsonb NOT NULL,
    memory jsonb NOT NULL,  -- what its next bid or response starts from
    PRIMARY KEY (site_id, time, element)
);
SELECT make_hypertable('device_prices', 'time');

-- Thinned for display, and kept for a few days.
CREATE TABLE market_curves (
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    time timestamptz NOT NULL,
    kind text NOT NULL,  -- bus or device
    name text NOT NULL,
    power_kw double precision[] NOT NULL,
    price_per_kwh double precision[] NOT NULL,
    cleared_kw double precision NOT NULL,
    cleared_per_kwh double precision NOT NULL,
    limit_kw double precision,
    PRIMARY KEY (site_id, time, kind, name)
);

-- Never changed: the newest post that covers an interval holds, and one without content withdraws.
CREATE TABLE market_offers (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    element text NOT NULL,
    owner text NOT NULL,
    start_time timestamptz NOT NULL,
    end_time timestamptz NOT NULL,
    posted_at timestamptz NOT NULL,
    content jsonb
);
CREATE INDEX ON market_offers (site_id, end_time);

CREATE TABLE settlements (
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    time timestamptz NOT NULL,
    seconds integer NOT NULL,
    known_at timestamptz NOT NULL,  -- of the readings behind its last entry
    adjustments integer NOT NULL DEFAULT 0,
    recheck boolean NOT NULL DEFAULT true,  -- it is recent, or has new readings
    PRIMARY KEY (site_id, time)
);
CREATE INDEX ON settlements (site_id) WHERE recheck;

-- How far settlement has seen each series' readings.
CREATE TABLE settlement_marks (
    series_id integer PRIMARY KEY REFERENCES series ON DELETE CASCADE,
    changed_at timestamptz NOT NULL,
    received timestamptz
);

CREATE VIEW report_prices AS
SELECT sites.name AS site, time, method, node, bus, energy + loss + congestion + voltage + feedback AS total,
       energy, loss, congestion, voltage, feedback
FROM node_prices JOIN sites ON sites.id = site_id;
