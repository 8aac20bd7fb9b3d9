-- The health of each polled source, as the poller last reported it.

CREATE TABLE device_status (
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    source text NOT NULL,
    state text NOT NULL,
    last_good timestamptz,
    error text,
    problems jsonb NOT NULL,
    complete_until timestamptz,  -- how far the source's own records have been read
    PRIMARY KEY (site_id, source)
);
