-- The network's state at each cycle, and the corrections to the site that the estimators propose.

CREATE TABLE network_states (
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    time timestamptz NOT NULL,  -- the end of the interval that it describes
    summary jsonb NOT NULL,     -- the site-wide figures, apart so that a history of them reads quickly
    detail jsonb NOT NULL,
    PRIMARY KEY (site_id, time)
);
SELECT make_hypertable('network_states', 'time');

CREATE TABLE proposals (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    kind text NOT NULL,
    subject text NOT NULL,  -- what it is about: a later finding on the same subject replaces an open one
    summary text NOT NULL,
    changes jsonb NOT NULL,
    evidence jsonb NOT NULL,
    found_at timestamptz NOT NULL,
    status text NOT NULL DEFAULT 'open' CHECK (status IN ('open', 'accepted', 'rejected', 'withdrawn')),
    decided_by text,
    decided_at timestamptz,
    revision integer        -- the revision that accepting it made
);
CREATE UNIQUE INDEX proposals_open ON proposals (site_id, kind, subject) WHERE status = 'open';
