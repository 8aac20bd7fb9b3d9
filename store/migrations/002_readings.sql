-- Series, their readings, what corrections replaced, and the files that have been read.

-- One row sums up each series, so lists and searches never read the readings.
CREATE TABLE series (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    name text COLLATE "C" NOT NULL,
    element text,
    quantity text NOT NULL,
    unit text NOT NULL,
    source text,  -- null: the site no longer declares it
    rules text NOT NULL,  -- a digest of the rules by which it was cleaned
    interval_s integer,  -- of the newest reading
    first_time timestamptz,
    last_time timestamptz,
    readings bigint NOT NULL DEFAULT 0,
    has_issues boolean NOT NULL DEFAULT false,  -- some of its values are forecasts with a time of issue
    pending_from timestamptz,  -- the first and the last reading that have been stored but not yet cleaned
    pending_to timestamptz,
    changed_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    UNIQUE (site_id, name)
) WITH (fillfactor = 50);

-- A foreign key would be checked row by row while loading, so a trigger cascades instead.
CREATE TABLE readings (
    time timestamptz NOT NULL,  -- the start of the interval
    series_id integer NOT NULL,
    seconds integer NOT NULL,
    quality smallint NOT NULL,
    flag smallint NOT NULL,
    estimated boolean NOT NULL,  -- by the source itself
    raw double precision,  -- null in a row that only fills a gap
    value double precision,  -- after cleaning; null where there is none
    received timestamptz,
    low double precision,  -- the least and the greatest sample of a polled interval
    high double precision,
    issued timestamptz,
    PRIMARY KEY (series_id, time)
);
SELECT make_hypertable('readings', 'time');

-- Readings that a correction replaced, and the earlier issues of forecasts.
CREATE TABLE replaced_readings (
    series_id integer NOT NULL REFERENCES series ON DELETE CASCADE,
    time timestamptz NOT NULL,
    seconds integer NOT NULL,
    estimated boolean NOT NULL,
    raw double precision NOT NULL,
    low double precision,
    high double precision,
    received timestamptz NOT NULL,
    issued timestamptz,
    replaced timestamptz NOT NULL,
    number bigint GENERATED ALWAYS AS IDENTITY,
    PRIMARY KEY (series_id, time, number)
);

CREATE FUNCTION remove_readings() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM readings WHERE series_id = ANY (ARRAY(SELECT id FROM removed));
    RETURN NULL;
END $$;
CREATE TRIGGER cascades AFTER DELETE ON series REFERENCING OLD TABLE AS removed
    FOR EACH STATEMENT EXECUTE FUNCTION remove_readings();

CREATE TABLE source_files (
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    source text NOT NULL,
    path text NOT NULL,  -- within the data folder
    fingerprint text NOT NULL,  -- of the file, and of the settings with which it was read
    first_time timestamptz,
    last_time timestamptz,
    warnings text[] NOT NULL,
    read_at timestamptz NOT NULL,
    PRIMARY KEY (site_id, source, path)
);

-- Views for Grafana and other SQL tools. They are public, and the tables are not. Each is a join, which
-- PostgreSQL never writes through.
CREATE VIEW report_series AS
SELECT sites.name AS site, series.name AS series, element, quantity, unit, source, interval_s, first_time,
       last_time, readings
FROM series JOIN sites ON sites.id = site_id;

CREATE VIEW report_readings AS
SELECT sites.name AS site, series.name AS series, time, seconds AS interval_s, value, unit,
       (ARRAY['good', 'unusual', 'missing', 'filled'])[quality + 1] AS quality,
       (ARRAY['gap', 'zero', 'out_of_range', 'sentinel', 'spike', 'level', 'stuck', 'dropout', 'reset',
              'rollover', 'backwards', 'night', 'estimated'])[flag] AS flag,
       raw, low AS min, high AS max, received, issued
FROM readings JOIN series ON series.id = series_id JOIN sites ON sites.id = site_id;

CREATE VIEW report_replaced_readings AS
SELECT sites.name AS site, series.name AS series, time, seconds AS interval_s, raw, received, issued, replaced
FROM replaced_readings JOIN series ON series.id = series_id JOIN sites ON sites.id = site_id;
