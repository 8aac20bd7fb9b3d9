-- Prices and limits from a grid operator. A changed event is withdrawn and stored again, so a past cycle
-- sees what was known then.

CREATE TABLE grid_events (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    site_id integer NOT NULL REFERENCES sites ON DELETE CASCADE,
    name text NOT NULL,
    sender text NOT NULL,
    signals jsonb NOT NULL,
    ends timestamptz NOT NULL,
    received_at timestamptz NOT NULL,
    withdrawn_at timestamptz
);
CREATE UNIQUE INDEX ON grid_events (site_id, name) WHERE withdrawn_at IS NULL;
CREATE INDEX ON grid_events (site_id, ends);
