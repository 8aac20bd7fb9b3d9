-- What the forecast models learned, every forecast that was issued, and how each turned out.

CREATE TABLE forecast_fits (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    series text NOT NULL,
    key text NOT NULL,  -- a digest of the settings and the method; a fit with another is never read
    valid_from timestamptz NOT NULL,  -- the first origin that uses it
    fit text NOT NULL,  -- JSON
    UNIQUE (site_id, series, valid_from)
);

-- Each array has a value for each step from the origin on.
CREATE TABLE forecasts (
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    series text NOT NULL,
    origin timestamptz NOT NULL,
    step_s integer NOT NULL,
    model text NOT NULL,
    notes text[] NOT NULL,
    memory double precision[] NOT NULL,  -- of its errors: slow share, fast hours, slow hours
    lowest double precision NOT NULL,
    highest double precision NOT NULL,
    q2 real[] NOT NULL,
    q10 real[] NOT NULL,
    q25 real[] NOT NULL,
    q50 real[] NOT NULL,
    q75 real[] NOT NULL,
    q90 real[] NOT NULL,
    q98 real[] NOT NULL,
    PRIMARY KEY (site_id, series, origin)
);
SELECT make_hypertable('forecasts', 'origin');

-- A row for each forecast, which outlives it. The sums are null until it has been scored.
CREATE TABLE forecast_scores (
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    series text NOT NULL,
    origin timestamptz NOT NULL,
    ends timestamptz NOT NULL,
    complete boolean NOT NULL DEFAULT false,  -- every step had an outcome
    steps integer,  -- with an outcome
    error double precision,  -- absolute, of the median
    banded integer,  -- steps whose 10-90 % band has a width
    inside integer,
    paired integer,  -- steps that also have a reading a week before
    paired_error double precision,
    naive_error double precision,
    PRIMARY KEY (site_id, series, origin)
);
CREATE INDEX ON forecast_scores (site_id, ends);
CREATE INDEX ON forecast_scores (site_id, ends) WHERE steps IS NULL;
